// One table of scenarios, through REST and GraphQL, on the database and on the twin in memory.
import t from 'tap'
import { start } from '../support/app.js'

const { admin, member, other, anonymous } = await start(t)
const FIELDS =
  'id title description status assigneeId labels dueAt attachments { id } creatorId version createdAt updatedAt'

function overRest(path) {
  const call = async (client, method, url, body, version) => {
    const {
      status,
      body: answer,
      logs,
    } = await client.rest(method, url, body, version && { 'if-match': `"${version}"` })
    if (status < 400) return { data: answer, logs }
    return {
      error: { code: answer.code, message: answer.detail, issues: answer.issues },
      logs,
      id: answer.req_id,
    }
  }
  return {
    create: (client, input) => call(client, 'POST', path, input),
    get: (client, id) => call(client, 'GET', `${path}/${encodeURIComponent(id)}`),
    list: (client, { first, after, filter }) =>
      call(
        client,
        'GET',
        `${path}?${new URLSearchParams({ limit: first ?? '', after: after ?? '', ...filter })}`,
      ),
    update: (client, id, input, version) => call(client, 'PATCH', `${path}/${id}`, input, version),
    delete: (client, id, version) => call(client, 'DELETE', `${path}/${id}`, undefined, version),
  }
}

function overGraphql(namespace) {
  const call = async (client, head, field, variables) => {
    const { data, errors, logs } = await client.graphql(
      `${head} { t: ${namespace} { it: ${field} { ${FIELDS} } } }`,
      variables,
    )
    if (!errors) return { data: data.t.it, logs }
    const [{ message, extensions }] = errors
    return {
      error: { code: extensions.code, message, issues: extensions.issues },
      logs,
      id: extensions.req_id,
    }
  }
  return {
    create: (client, input) =>
      call(client, 'mutation($input: CreateTicketInput!)', 'createTicket(input: $input)', { input }),
    get: (client, id) => call(client, 'query($id: ID!)', 'get(id: $id)', { id }),
    list: (client, query) =>
      call(
        client,
        'query($first: Int, $after: ID, $filter: TicketFilter)',
        'list(first: $first, after: $after, filter: $filter)',
        query,
      ),
    update: (client, id, input, v) =>
      call(
        client,
        'mutation($id: ID!, $input: UpdateTicketInput!, $v: Int)',
        'updateTicket(id: $id, input: $input, ifVersion: $v)',
        { id, input, v },
      ),
    delete: (client, id, v) =>
      call(client, 'mutation($id: ID!, $v: Int)', 'deleteTicket(id: $id, ifVersion: $v)', { id, v }),
  }
}

const apis = {
  REST: overRest('/api/tickets'),
  GraphQL: overGraphql('tickets'),
  'REST, no db': overRest('/no-db/tickets'),
  'GraphQL, no db': overGraphql('ticketsNoDb'),
}

const base = {
  title: 'Base',
  description: 'Text',
  status: 'OPEN',
  assigneeId: null,
  labels: [],
  dueAt: null,
  attachments: [],
  creatorId: member.user.id,
  version: 1,
}
const assigned = { assigneeId: other.user.id }
const TRICKY = '\ufeff"\'; REMOVE TABLE ticket; -- ticket:abc $p0 2020-01-01T00:00:00Z 👩‍👩‍👧 שלום \u0000 \\ '

// Each gets an API and the id of a new ticket of `member`, and expects a ticket, a list of them, or a code.
const scenarios = [
  [
    'create fills in defaults and trims',
    (api) => api.create(member, { title: ' New ' }),
    { ...base, title: 'New', description: null },
  ],
  [
    'text comes back as sent',
    async (api) =>
      api.get(member, (await api.create(member, { title: 'Base', description: TRICKY })).data.id),
    { ...base, description: TRICKY },
  ],
  [
    '200 emoji are 200 characters',
    (api, id) => api.update(member, id, { title: '😀'.repeat(200) }),
    { ...base, title: '😀'.repeat(200), version: 2 },
  ],
  ['any user reads', (api, id) => api.get(other, id), base],
  [
    'an omitted field stays',
    (api, id) => api.update(member, id, { status: 'CLOSED' }),
    { ...base, status: 'CLOSED', version: 2 },
  ],
  [
    'null clears',
    (api, id) => api.update(member, id, { description: null }, 1),
    { ...base, description: null, version: 2 },
  ],
  ['an admin updates', (api, id) => api.update(admin, id, assigned), { ...base, ...assigned, version: 2 }],
  [
    'the assignee updates',
    async (api, id) => (await api.update(member, id, assigned), api.update(other, id, { title: 'Mine' })),
    { ...base, ...assigned, title: 'Mine', version: 3 },
  ],
  [
    'the assignee does not delete',
    async (api, id) => (await api.update(member, id, assigned), api.delete(other, id)),
    'FORBIDDEN',
  ],
  ['a bystander does not update', (api, id) => api.update(other, id, { title: 'Mine' }), 'FORBIDDEN'],
  ['delete gives the ticket', (api, id) => api.delete(member, id, 1), base],
  [
    'a deleted ticket is gone',
    async (api, id) => (await api.delete(admin, id), api.get(member, id)),
    'NOT_FOUND',
  ],
  ['a stale update', (api, id) => api.update(member, id, { title: 'x' }, 2), 'VERSION_MISMATCH'],
  ['a stale delete', (api, id) => api.delete(member, id, 2), 'VERSION_MISMATCH'],
  ['the newest comes first', (api) => api.list(member, { first: 1 }), [base]],
  [
    'a cursor that is gone',
    async (api) => {
      const { id } = (await api.create(member, { title: 'Newer' })).data
      await api.delete(member, id)
      return api.list(member, { first: 1, after: id })
    },
    [base],
  ],
  [
    'filters combine',
    async (api, id) => {
      await api.update(member, id, assigned)
      await api.create(member, { title: 'Other status', status: 'CLOSED', ...assigned })
      await api.create(other, { title: 'Other creator', ...assigned })
      await api.create(member, { title: 'Unassigned' })
      return api.list(member, {
        first: 1,
        filter: { status: 'OPEN', creatorId: member.user.id, ...assigned },
      })
    },
    [{ ...base, ...assigned, version: 2 }],
  ],
  [
    'a filter for no assignee',
    async (api) => (
      await api.create(member, { title: 'x', ...assigned }),
      api.list(member, { first: 1, filter: { assigneeId: null } })
    ),
    [base],
  ],
  ['a page too large', (api) => api.list(member, { first: 201 }), 'VALIDATION_FAILED'],
  ['a page of none', (api) => api.list(member, { first: 0 }), 'VALIDATION_FAILED'],
  ['a cursor that is no id', (api) => api.list(member, { after: 'user:1' }), 'VALIDATION_FAILED'],
  [
    'several faults',
    (api) => api.create(member, { title: ' ', description: 'x'.repeat(10_001), assigneeId: 'nobody' }),
    'VALIDATION_FAILED',
  ],
  ['half a surrogate pair', (api) => api.create(member, { title: 'a\ud800' }), 'VALIDATION_FAILED'],
  ['a ticket as assignee', (api, id) => api.update(member, id, { assigneeId: id }), 'VALIDATION_FAILED'],
  ['null for the title', (api, id) => api.update(member, id, { title: null }), 'VALIDATION_FAILED'],
  ["a user's id", (api) => api.get(member, member.user.id), 'NOT_FOUND'],
  ['an id with its table', (api, id) => api.get(member, `ticket:${id}`), 'NOT_FOUND'],
  ['an id of another table', (api) => api.get(member, `user:${member.user.id}`), 'NOT_FOUND'],
  ['an anonymous read', (api, id) => api.get(anonymous, id), 'UNAUTHENTICATED'],
  ['an anonymous write', (api) => api.create(anonymous, { title: 'x' }), 'UNAUTHENTICATED'],
]

function stable(ticket) {
  if (Array.isArray(ticket)) return ticket.map(stable)
  const { id, createdAt, updatedAt, ...rest } = ticket
  const isWellFormed =
    /^[0-9a-f]+$/.test(id) && new Date(createdAt).toISOString() === createdAt && updatedAt >= createdAt
  return isWellFormed ? rest : ticket
}

for (const [name, run, expected] of scenarios) {
  await t.test(name, async (t) => {
    let first
    for (const [transport, api] of Object.entries(apis)) {
      const ticket = await api.create(member, { title: 'Base', description: 'Text' })
      const { data, error, logs, id } = await run(api, ticket.data.id)
      t.equal(logs.length, 1, `${transport}: one line`)
      if (typeof expected !== 'string') {
        t.strictSame([stable(data), logs[0].errors], [expected, undefined], transport)
        continue
      }
      t.strictSame([error.code, logs[0].errors[0].code, logs[0].req_id], [expected, expected, id], transport)
      const seen = {
        error,
        logged: JSON.stringify(logs[0].errors).replace(ticket.data.id, 'ID'),
        level: logs[0].level,
      }
      t.strictSame(seen, (first ??= seen), `${transport}: the same error, shown and logged`)
    }
  })
}

t.test('bad input gets its code on both transports, and stores nothing', async (t) => {
  const before = await member.rest('GET', '/api/tickets?limit=1')
  const inputs = [
    {},
    { title: 1 },
    { title: ['a'] },
    { title: 'a', status: 'open' },
    { title: 'a', colour: 'red' },
    { title: 'a', version: 7 },
    { title: 'a', creatorId: admin.user.id },
    'text',
  ]
  for (const input of inputs) {
    const rest = await member.rest('POST', '/api/tickets', JSON.stringify(input), {
      'content-type': 'application/json',
    })
    t.strictSame(
      [rest.body.code, (await apis.GraphQL.create(member, input)).error.code],
      ['VALIDATION_FAILED', 'VALIDATION_FAILED'],
      JSON.stringify(input),
    )
  }
  const { error } = await apis.REST.create(member, {
    title: '',
    status: 'DONE',
    id: 'x',
    assigneeId: 'nobody',
  })
  t.strictSame(
    error.issues.map(({ path }) => path.join()),
    ['title', 'status', 'id', 'assigneeId'],
    'every fault at once',
  )
  t.strictSame((await member.rest('GET', '/api/tickets?limit=1')).body, before.body)
})
