import t from 'tap'
import { INTERNALS, beforeAndAfterCompiling, codesOf, listen, start } from '../support/app.js'
import { wsClient } from '../support/socket.js'

const { app, member } = await start(t)
const socket = wsClient(t, await listen(app), member.token)
const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join(' ')
const nested = (levels) =>
  repeat(levels, (level) => (level % 2 ? 'ticket {' : 'comments(first: 1) {')) + ' id ' + '}'.repeat(levels)
const doubling = (type, leaf) =>
  `${repeat(60, (n) => `fragment F${n} on ${type} { ...F${n + 1} ...F${n + 1} }`)} fragment F60 on ${type} { ${leaf} }`
const WIDE =
  'query($n: Int, $m: Int = 100) { tickets { page(first: $n) { nodes { ...C } } } } fragment C on Ticket { comments(first: $m) { id } }'

const transports = {
  HTTP: (query, variables) => member.graphql(query, variables),
  batch: async (query, variables) => (await member.rest('POST', '/graphql', [{ query, variables }])).body[0],
  socket: socket.once,
}

const within = [
  ['12 levels', `{ tickets { list(first: 1) { ${nested(9)} } } }`],
  ['100 aliases', `{ ${repeat(100, (n) => `a${n}: version`)} }`],
  ['20,000 records', WIDE, { n: 200, m: 99 }],
]
const beyond = [
  ['13 levels', `{ tickets { list(first: 1) { ${nested(10)} } } }`],
  [
    '13 levels through a fragment',
    `{ tickets { list(first: 1) { ...D } } } fragment D on Ticket { ${nested(10)} }`,
  ],
  ['101 aliases', `{ ${repeat(101, (n) => `a${n}: version`)} }`],
  [
    'aliases multiplied by a fragment',
    `{ ${repeat(10, (n) => `a${n}: me { ...A }`)} } fragment A on User { ${repeat(10, (n) => `b${n}: id`)} }`,
  ],
  ['an alias of 129 characters', `{ ${'a'.repeat(129)}: version }`],
  [
    'one field under many aliases',
    `{ tickets { list { comments { ${repeat(9, (n) => `a${n}: body`)} } } } }`,
  ],
  ['20,200 records through variables', WIDE, { n: 200 }],
  ['records by default page sizes', '{ tickets { list { comments { ticket { comments { id } } } } } }'],
  [
    'a negative size beside a large one',
    '{ tickets { a: list(first: -99999) { id } b: list(first: 200) { comments(first: 200) { id } } } }',
  ],
  ['10,001 tokens', `{ tickets { get(id: [${'1 '.repeat(10_000)}]) { id } } }`],
  ['300,000 comments', `${'#\n'.repeat(300_000)}{ version }`],
  ['doubling fragments', `{ ...F0 } ${doubling('Query', 'version')}`],
  [
    'doubling fragments that are not used',
    `{ version } fragment U on Query { __schema { ...F0 } } ${doubling('__Schema', 'description')}`,
  ],
  ['one field 9,000 times', `{ ${'version '.repeat(9000)} }`],
  [
    '900 fragments side by side',
    `{ ${repeat(900, (n) => `...F${n}`)} } ${repeat(900, (n) => `fragment F${n} on Query { f${n} }`)}`,
  ],
  ['3,000 open braces', `${'{ a '.repeat(3000)}${'}'.repeat(3000)}`],
  [
    '100 logins',
    `mutation { ${repeat(100, (n) => `a${n}: login(email: "${n}", password: "x") { token }`)} }`,
  ],
]

for (const [transport, send] of Object.entries(transports)) {
  t.test(transport, async (t) => {
    for (const [name, query, variables] of within) {
      await beforeAndAfterCompiling(async () => t.strictSame(codesOf(await send(query, variables)), [], name))
    }
    const before = app[INTERNALS].database.calls
    for (const [name, query, variables] of beyond) {
      const response = await send(query, variables)
      t.strictSame([codesOf(response), response.data], [['QUERY_TOO_COMPLEX'], undefined], name)
    }
    t.strictSame(
      codesOf(await send('{ ...A } fragment A on Query { ...B } fragment B on Query { ...A }')),
      ['VALIDATION_FAILED'],
      'a cycle',
    )
    const introspection = `{ __schema { types { ${'fields { type { '.repeat(5)} name ${'} } '.repeat(5)} } } }`
    t.strictSame(codesOf(await send(introspection)), ['VALIDATION_FAILED'], 'nested introspection')
    t.equal(app[INTERNALS].database.calls, before, 'no resolver ran')
  })
}

t.test('a batch holds 20 operations, which share the estimate', async (t) => {
  const batch = async (count, query, variables) =>
    member.rest('POST', '/graphql', Array(count).fill({ query, variables }))
  t.equal((await batch(20, '{ version }')).body.length, 20)
  t.strictSame(codesOf((await batch(21, '{ version }')).body), ['QUERY_TOO_COMPLEX'])
  t.strictSame((await batch(3, WIDE, { n: 90 })).body.map(codesOf), [[], [], ['QUERY_TOO_COMPLEX']])
})
