import { printType } from 'graphql'
import t from 'tap'
import concat from '../../examples/dist/concat.js'
import context from '../../examples/dist/context.js'
import shapes from '../../examples/dist/shapes.js'
import stock from '../../examples/dist/stock.js'
import { trackErrors } from '../../examples/dist/tracker.js'
import validators from '../../examples/dist/validators.js'
import { INTERNALS, beforeAndAfterCompiling, codesOf, start, times } from '../support/app.js'

const thrown = new Error('for the tracker')
const tracked = []
async function tracking(app) {
  trackErrors(app, (cause, id) => tracked.push([cause, id]))
  app.get('/throws', () => Promise.reject(thrown))
}

const { app, admin, member, anonymous } = await start(t, {
  plugins: [stock, shapes, validators, concat, context, tracking],
  onDisk: true,
})

t.test('a hand-written service', async (t) => {
  const { id } = (await admin.rest('POST', '/api/products', { name: 'Bolt', stock: 10 })).body
  const taken = await times(5, () => member.rest('POST', `/api/products/${id}/take`, { count: 3 }))
  t.strictSame(taken.map(({ body }) => body.left ?? body.code).sort(), [
    1,
    4,
    7,
    'OUT_OF_STOCK',
    'OUT_OF_STOCK',
  ])

  t.equal((await member.rest('GET', `/api/products/${id}/label`)).body, 'Bolt')
  const rest = taken.find(({ status }) => status === 409)
  const graphql = await member.graphql('mutation($id: String!) { takeStock(id: $id, count: 3) { left } }', {
    id,
  })
  t.match(rest.body, { detail: 'Only 1 left', details: { left: 1 } })
  t.match(graphql.errors, [
    { message: 'Only 1 left', extensions: { code: 'OUT_OF_STOCK', details: { left: 1 } } },
  ])
  for (const { body, logs } of [rest, graphql]) {
    t.notMatch(JSON.stringify(body), id)
    t.match(logs, [{ level: 30, errors: [{ code: 'OUT_OF_STOCK', productId: id, left: 1 }] }])
  }
  t.strictSame((await admin.graphql('{ scarce(below: 2) }')).data, { scarce: ['Bolt'] })
  t.strictSame(codesOf(await member.graphql('{ scarce(below: 2) }')), ['FORBIDDEN'])
})

t.test('the tracker gets the very object that was thrown', async (t) => {
  const { logs } = await member.rest('GET', '/throws')
  t.equal(tracked[0][0], thrown)
  t.match(logs, [{ req_id: tracked[0][1], tracked: 1 }])
})

t.test('shapes', async (t) => {
  const query = `{
    circle: draw(input: {}) { __typename area }
    square: draw(input: { outline: SQUARE, size: 3 }) { scale(s: 2) { area ... on Square { side } } }
    figures { ... on Circle { radius } ... on Square { side } }
  }`
  const expected = {
    circle: { __typename: 'Circle', area: Math.PI },
    square: { scale: { area: 36, side: 6 } },
    figures: [{ radius: 1 }, { side: 2 }],
  }
  await beforeAndAfterCompiling(async () =>
    t.strictSame((await member.graphql(query)).body, { data: expected }),
  )
  t.strictSame(codesOf(await member.graphql('{ draw(input: {}) { scale(s: 0) { area } } }')), [
    'VALIDATION_FAILED',
  ])
  const printed = (name) => printType(app[INTERNALS].executor.schema.getType(name))
  t.match(printed('Outline'), /ROUND\s+"""Four equal sides."""\s+SQUARE/)
  t.match(printed('DrawInput'), 'outline: Outline = ROUND')
  t.notMatch(printed('Circle'), 'drawnBy')
})

t.test('validators, on both transports', async (t) => {
  const good = { contact: 'a@example.com', amount: 0, copies: [], balance: 0 }
  const query =
    'query($contact: String!, $amount: Int!, $copies: [String!]!, $balance: Int!) { check(contact: $contact, amount: $amount, copies: $copies, balance: $balance) }'
  const cases = [
    [{ contact: '00:1A:2B:3C:4D:5E', amount: 11, copies: ['a@example.com'] }],
    [{ amount: 99 }],
    [{ contact: 'neither' }, [{ path: ['contact'], message: /email.*MAC/ }]],
    [{ amount: 10 }, [{ path: ['amount'] }]],
    [{ amount: 100, copies: ['a@example.com', 'b'] }, [{ path: ['amount'] }, { path: ['copies', 1] }]],
    [
      { balance: 1 },
      [{ path: ['balance'], code: 'must_be_zero', message: 'Must be zero', details: { expected: 0 } }],
    ],
  ]
  for (const [changes, issues] of cases) {
    const rest = await member.rest('POST', '/api/check', { ...good, ...changes })
    t.match(
      rest,
      issues ? { status: 400, body: { issues: { ...issues, length: issues.length } } } : { status: 204 },
    )
    t.strictSame(
      (await member.graphql(query, { ...good, ...changes })).errors?.[0].extensions.issues,
      rest.body.issues,
    )
  }
})

t.test('@concat', async (t) => {
  await beforeAndAfterCompiling(async () => {
    const query =
      'query($v: String!) { me { ...N ...N plain: name } region @concat(value: "!") } fragment N on User { name @concat(value: "-a") @concat(value: $v) }'
    t.strictSame((await member.graphql(query, { v: '-b' })).data, {
      me: { name: 'Test member-a-b', plain: 'Test member' },
      region: 'north!',
    })
    t.strictSame((await member.graphql('{ me { name } }')).data, { me: { name: 'Test member' } })

    const failed = await member.graphql(
      `{ me @concat(value: "a") { id } region @concat(value: "${'a'.repeat(101)}") }`,
    )
    t.strictSame(codesOf(failed).sort(), ['BAD_REQUEST', 'VALIDATION_FAILED'])
    t.equal(failed.logs[0].errors.length, 2)
    t.strictSame(codesOf(await member.graphql('{ region @concat(value: 1) }')), ['VALIDATION_FAILED'])
    t.strictSame(codesOf(await anonymous.graphql('{ greeting @concat(value: "a") }')), ['UNAUTHENTICATED'])
  })
  t.notOk(
    Object.keys(app[INTERNALS].executor.schema.getQueryType().getFields()).some((name) =>
      name.includes('concat'),
    ),
  )
  t.equal(
    app.graphql.schema.getType('User').getFields().name.resolve,
    undefined,
    'a query without it pays nothing',
  )
})

t.test('context, headers and look-ahead', async (t) => {
  t.strictSame((await member.graphql('{ greeting }', {}, { 'accept-language': 'de-DE' })).data, {
    greeting: 'Hallo, Test member',
  })
  t.match((await anonymous.graphql('{ a: region b: region }')).headers, {
    'x-region': /^north$/,
    'server-timing': { length: 2 },
  })
  const cases = {
    '{ report { title } }': false,
    '{ report { squares: title } }': false,
    '{ report { other: squares } }': true,
    '{ report { title } report { ...S } } fragment S on ReportResult { ... { squares } }': true,
    '{ report { title squares @skip(if: true) } }': false,
    'query($on: Boolean = false) { report { title ... @include(if: $on) { squares } } }': false,
  }
  for (const [query, expected] of Object.entries(cases)) {
    await beforeAndAfterCompiling(async () =>
      t.equal((await member.graphql(query)).headers['x-worked-out'], `${expected}`, query),
    )
  }
})

t.test('cache hints', async (t) => {
  t.equal((await member.graphql('{ version }')).headers['cache-control'], 'public, max-age=60')
  t.equal((await member.graphql('{ version region }')).headers['cache-control'], 'public, max-age=30')
})

t.test('a query names a record by its id', async (t) => {
  const { admin } = await start(t, { plugins: [stock] })
  const { id } = (await admin.rest('POST', '/api/products', { name: 'a', stock: 4 })).body
  t.strictSame((await admin.graphql(`{ a: stockOf(id: "${id}") b: stockOf(id: "x") }`)).body, {
    data: { a: 4, b: null },
  })
})
