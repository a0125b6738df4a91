// Whatever a client sends: no 500, no leak, and one line.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { createTicket, start } from '../support/app.js'

const { admin, logs } = await start(t)
const ticket = await createTicket(admin)
const LEAK = /node_modules|\.js:\d+|\$argon2|surreal|_key|sessionEpoch/i

const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string(),
  fc.constantFrom(
    ticket.id,
    admin.user.id,
    `ticket:${ticket.id}`,
    'OPEN',
    'null',
    '$p0',
    '0'.repeat(28),
    '1',
    '1e999',
  ),
)
const name = fc.constantFrom(
  'title',
  'description',
  'status',
  'assigneeId',
  'ticketId',
  'body',
  'email',
  'name',
  'id',
  'limit',
  'after',
  'query',
  'variables',
  'toString',
  '__proto__',
)
const value = fc.oneof(text, fc.jsonValue({ maxDepth: 2 }))
const object = fc.dictionary(name, value, { maxKeys: 3 })
const path = fc.constantFrom(
  '/api/tickets',
  '/no-db/tickets',
  '/api/comments',
  '/api/users',
  '/api/login',
  '/graphql',
  '/hello',
  '/graphiql',
  '/docs/static',
)
const method = fc.constantFrom('GET', 'POST', 'PATCH', 'DELETE', 'PUT')

function holds(name, arbitrary, send) {
  t.test(name, async (t) => {
    const codes = new Set()
    const property = fc.asyncProperty(arbitrary, async (input) => {
      const logged = logs.length
      const response = await send(input)
      const code = response.logs[0]?.errors?.map((error) => error.code).find(Boolean)
      assert.ok(response.status < 500 && response.logs[0].level < 50, JSON.stringify(response.logs))
      assert.doesNotMatch(JSON.stringify(response.body), LEAK)
      assert.deepEqual([logs.length - logged, response.logs.length], [1, 1])
      codes.add(code ?? 'success')
    })
    await fc.assert(property, { seed: 5, numRuns: 1000 })
    t.ok(codes.has('success') && codes.size >= 3, [...codes].join(', '))
  })
}

const body = fc.oneof(
  object.map((json) => JSON.stringify(json)),
  text.map((title) => JSON.stringify({ title })),
  fc.json(),
  fc.uint8Array().map(Buffer.from),
)
holds('bodies', fc.tuple(path, fc.boolean(), body), ([path, isUpdate, body]) =>
  admin.rest(isUpdate ? 'PATCH' : 'POST', isUpdate ? `${path}/${ticket.id}` : path, body, {
    'content-type': 'application/json',
  }),
)

const encoded = fc.oneof(text.map(encodeURIComponent), fc.stringMatching(/^[%a-f0-9:;=&]{1,12}$/))
holds(
  'ids and query strings',
  fc.tuple(method, path, fc.option(encoded), name, encoded),
  ([method, path, id, name, value]) =>
    admin.rest(method, `${path}${id === null ? '' : `/x${id}`}?${name}=${value}`),
)

const header = fc.constantFrom(
  'authorization',
  'cookie',
  'content-type',
  'content-encoding',
  'accept',
  'origin',
  'if-match',
  'if-none-match',
  'x-request-id',
  'traceparent',
  'x-forwarded-for',
  'range',
)
const prefixed = fc
  .tuple(
    fc.constantFrom('', 'Bearer ', 'jwt=', 'application/json; charset=', 'W/"', 'http://', 'bytes=9999999-'),
    fc.string(),
  )
  .map((parts) => parts.join(''))
const target = fc.constantFrom(
  ['PATCH', `/api/tickets/${ticket.id}`, '{}'],
  ['GET', `/api/tickets/${ticket.id}`, undefined],
  ['POST', '/graphql', '{"query":"{me{id}}"}'],
  ['GET', '/docs/static/index.css', undefined],
)
holds('headers', fc.tuple(target, fc.dictionary(header, prefixed, { maxKeys: 3 })), ([request, headers]) =>
  admin.rest(...request, headers),
)

const literal = fc.oneof(
  text.map((string) => JSON.stringify(string)),
  fc.constantFrom(
    '$v',
    'null',
    '1',
    '-1',
    '1.5',
    '9999999999',
    'OPEN',
    '[]',
    '{}',
    '{ title: $v }',
    '{ status: null }',
  ),
)
const leaves = fc
  .subarray(
    [
      'id',
      'title',
      'a: version',
      'creator { email }',
      'comments(first: $v) { id }',
      'id @skip(if: $v)',
      '...F',
    ],
    { minLength: 1, maxLength: 2 },
  )
  .map((list) => list.join(' '))
const fields = fc.constantFrom(
  'query|get(id: #)',
  'query|list(first: #)',
  'query|list(after: #)',
  'query|list(filter: #)',
  'mutation|createTicket(input: #)',
  `mutation|updateTicket(id: "${ticket.id}", input: #)`,
)
const document = fc
  .tuple(
    fields,
    literal,
    leaves,
    fc.constantFrom('ID!', 'Int', 'String', 'Boolean = true', 'TicketFilter', 'Query'),
  )
  .map(([field, literal, leaves, type]) => {
    const [operation, call] = field.replace('#', () => literal).split(/\|(.*)/s)
    const body = `{ tickets { ${call} { ${leaves} } } }`
    return `${operation}${body.includes('$v') ? `($v: ${type})` : ''} ${body} ${leaves.includes('...F') ? 'fragment F on Ticket { status }' : ''}`
  })
const damaged = fc
  .tuple(document, fc.nat(80), fc.string({ maxLength: 2 }))
  .map(([query, at, junk]) => query.slice(0, at) + junk + query.slice(at + 1))
holds(
  'GraphQL documents',
  fc.tuple(fc.oneof(document, document, damaged, text), fc.oneof(value, object)),
  ([query, v]) => admin.graphql(query, { v }),
)
