import { buildClientSchema, getIntrospectionQuery } from 'graphql'
import { serverAudits } from 'graphql-http'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import {
  INTERNALS,
  beforeAndAfterCompiling,
  codesOf,
  createTicket,
  listen,
  start,
  times,
} from '../support/app.js'

async function echo({ gql }) {
  gql.query('echo', {
    args: { text: z.string() },
    returns: z.string(),
    resolve: (_root, { text }) => ok(text),
  })
  gql.query('echoAll', {
    args: { texts: z.array(z.string().nullable()).nullish() },
    returns: z.string(),
    resolve: (_root, args) => ok(JSON.stringify(args)),
  })
}

const { app, member, other, anonymous } = await start(t, { plugins: [echo], cacheSize: 0 })
const url = await listen(app)
const get = (client, parameters) => client.rest('GET', `/graphql?${new URLSearchParams(parameters)}`)

t.test('all 61 audits of graphql-http pass', async (t) => {
  const audits = serverAudits({ url: `${url}/graphql` })
  t.equal(audits.length, 61)
  for (const { name, fn } of audits) t.match(await fn(), { status: 'ok' }, name)
})

t.test('GET runs queries and refuses mutations', async (t) => {
  const query = 'query A { version } query B($text: String!) { echo(text: $text) } mutation C { logout }'
  t.strictSame((await get(member, { query, operationName: 'B', variables: '{"text":"é"}' })).body, {
    data: { echo: 'é' },
  })
  t.match(await get(member, { query, operationName: 'C' }), {
    status: 405,
    headers: { allow: 'POST' },
    body: { errors: [{ extensions: { code: 'METHOD_NOT_ALLOWED' } }] },
  })
  t.equal(
    (await member.rest('HEAD', `/graphql?query=${encodeURIComponent('mutation { logout }')}`)).status,
    405,
  )
  t.equal((await get(member, { query, variables: '{' })).status, 400)
  t.strictSame(codesOf((await get(member, { query })).body), ['BAD_REQUEST'])
  t.equal((await member.rest('GET', '/api/me')).status, 200, 'and nobody was logged out')
})

t.test('a body that is too large or unreadable fails in the GraphQL form', async (t) => {
  for (const [body, status, code] of [
    [' '.repeat(2 ** 20 + 1), 413, 'PAYLOAD_TOO_LARGE'],
    ['{', 400, 'BAD_REQUEST'],
    ['[]', 400, 'BAD_REQUEST'],
  ]) {
    const response = await member.rest('POST', '/graphql', body, { 'content-type': 'application/json' })
    t.match(response, {
      status,
      body: { errors: [{ extensions: { code, req_id: response.logs[0].req_id } }] },
      logs: { length: 1 },
    })
  }
})

t.test('a batch is answered in order, and a bad member fails alone', async (t) => {
  const { body, logs } = await member.rest('POST', '/graphql', [
    { query: 'mutation Write { tickets { createTicket(input: { title: "Batched" }) { version } } }' },
    { query: '{ nothing }' },
    null,
    { query: '{' },
    { query: 'subscription { ticketEvents { __typename } }' },
    { query: 'query Read { tickets { list { title } } }' },
  ])
  t.strictSame(body.map(codesOf), [
    [],
    ['VALIDATION_FAILED'],
    ['BAD_REQUEST'],
    ['BAD_REQUEST'],
    ['BAD_REQUEST'],
    [],
  ])
  t.strictSame(body[5].data.tickets.list, [{ title: 'Batched' }])
  t.match(logs, { length: 1, 0: { operation: 'Write,Read', errors: { length: 4 } } })
})

t.test('compiling changes no answer', async (t) => {
  const { id } = await createTicket(member, { description: 'Stays' })
  const marker = '__MAGIC_DATE__33a9e76d_02e0_4128_8e92_3530ad3da74d1+1'
  const cases = [
    [
      '{ z: __typename me { role name } a: __typename }',
      {},
      { z: 'Query', me: { role: 'MEMBER', name: 'Test member' }, a: 'Query' },
    ],
    [
      'query($no: Boolean!) { a: __typename @skip(if: $no) b: __typename a: __typename }',
      { no: true },
      { b: 'Query', a: 'Query' },
    ],
    ['{ __proto__: __typename }', {}, JSON.parse('{"__proto__":"Query"}')],
    [`{ echo(text: "${marker}") }`, {}, { echo: marker }],
    [
      'mutation($id: ID!, $d: String) { tickets { updateTicket(id: $id, input: { description: $d }) { description } } }',
      { id },
      { tickets: { updateTicket: { description: 'Stays' } } },
    ],
    [
      'mutation($i: CreateTicketInput!) { tickets { createTicket(input: $i) { status } } }',
      { i: { title: 'a' } },
      { tickets: { createTicket: { status: 'OPEN' } } },
    ],
    [
      'query($f: TicketFilter, $n: Int = 1) { tickets { list(first: $n, filter: $f) { title } } }',
      { f: { status: null } },
      { tickets: { list: [{ title: 'a' }] } },
    ],
    ...[['one', ['one']], [[]], [null], [undefined], [['a', null, 'b']], [[null]]].map(([t, texts = t]) => [
      'query($t: [String]) { echoAll(texts: $t) }',
      { t },
      { echoAll: JSON.stringify({ texts }) },
    ]),
  ]
  for (const [query, variables, data] of cases) {
    await beforeAndAfterCompiling(async () =>
      t.equal(JSON.stringify((await member.graphql(query, variables)).body), JSON.stringify({ data }), query),
    )
  }
  const query = 'query A { a: __typename } query B { b: __typename }'
  for (const name of ['a', 'b']) {
    await beforeAndAfterCompiling(async () =>
      t.strictSame((await get(member, { query, operationName: name.toUpperCase() })).body.data, {
        [name]: 'Query',
      }),
    )
  }
  t.strictSame(codesOf(await member.graphql('query($t: String = "a") { echo(text: $t) }', { t: null })), [
    'VALIDATION_FAILED',
  ])
})

t.test('a query that is used often is compiled', async (t) => {
  const stacks = []
  const probe = async ({ gql }) =>
    gql.query('probe', { returns: z.int(), resolve: () => ok(stacks.push(new Error().stack)) })
  const { member } = await start(t, { plugins: [probe] })
  await beforeAndAfterCompiling(() => member.graphql('{ probe }'))
  t.strictSame(
    [stacks[0], stacks.at(-1)].map((stack) => stack.includes('graphql-jit')),
    [false, true],
  )
})

t.test('mutations run in the order written, also in a namespace', async (t) => {
  const query = `mutation($id: ID!, $comment: CreateCommentInput!, $one: UpdateTicketInput!, $two: UpdateTicketInput!) {
    comments { createComment(input: $comment) { body } }
    tickets {
      a: updateTicket(id: $id, input: $one, ifVersion: 1) { comments { ticket { comments { ticket { title } } } } }
      b: updateTicket(id: $id, input: $two, ifVersion: 1) { version }
      ... { c: updateTicket(id: $id, input: $two, ifVersion: 2) { version } }
      d: deleteTicket(id: $id, ifVersion: 3) { title }
    }
  }`
  await beforeAndAfterCompiling(async () => {
    const { id } = await createTicket(member)
    const response = await member.graphql(query, {
      id,
      comment: { ticketId: id, body: 'x' },
      one: { title: 'One' },
      two: { title: 'Two' },
    })
    const a = { comments: [{ ticket: { comments: [{ ticket: { title: 'One' } }] } }] }
    t.strictSame(
      [response.data.tickets, codesOf(response)],
      [{ a, b: null, c: { version: 3 }, d: { title: 'Two' } }, ['VERSION_MISMATCH']],
    )
  })
})

t.test('relations take a fixed number of database calls, and are never stale', async (t) => {
  await times(50, async (index) => {
    const { id } = await createTicket(index % 2 ? member : other, { assigneeId: member.user.id })
    await other.rest('POST', '/api/comments', { ticketId: id, body: id })
  })
  const query =
    'query($n: Int) { tickets { list(first: $n) { id creator { id } assignee { email } comments { body creator { name } } } } }'
  await beforeAndAfterCompiling(async (run) => {
    const n = run % 2 ? 5 : 50
    const before = app[INTERNALS].database.calls
    const { list } = (await member.graphql(query, { n })).data.tickets
    t.equal(app[INTERNALS].database.calls - before, 3, `${n} tickets: one call for each level`)
    t.equal(
      list.filter(
        ({ id, comments, assignee }) => comments[0].body === id && assignee.email === member.user.email,
      ).length,
      n,
    )
  })
  const [own, foreign] = await Promise.all([member, other].map((client) => client.graphql(query, { n: 1 })))
  t.strictSame(
    [own, foreign].map(({ data }) => data.tickets.list[0].assignee.email),
    [member.user.email, null],
  )
})

t.test('the standard introspection query passes, for anyone', async (t) => {
  const { data } = await anonymous.graphql(
    getIntrospectionQuery({ specifiedByUrl: true, inputValueDeprecation: true }),
  )
  t.ok(buildClientSchema(data).getType('Ticket'))
})
