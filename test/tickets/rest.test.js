import t from 'tap'
import { createTicket, start, times } from '../support/app.js'

const { member, admin, anonymous } = await start(t)

t.test('Location, ETag and conditional requests', async (t) => {
  const created = await member.rest('POST', '/api/tickets', { title: 'a' })
  const url = `/api/tickets/${created.body.id}`
  t.match(created, { status: 201, headers: { location: url, etag: '"1"' } })
  const cases = [
    ['GET', { 'if-none-match': '"1"' }, 304],
    ['GET', { 'if-none-match': 'W/"7", W/"1"' }, 304],
    ['GET', { 'if-none-match': '"2"' }, 200],
    ['GET', { 'if-match': '"2"' }, 412],
    ['PATCH', { 'if-match': '"abc"' }, 412],
    ['PATCH', { 'if-match': 'abc' }, 400],
    ['PATCH', { 'if-none-match': '*' }, 412],
    ['PATCH', { 'if-match': 'W/"1"' }, 200],
    ['PATCH', { 'if-match': '"9", "2"' }, 200],
    ['PATCH', { 'if-match': '3' }, 200],
    ['DELETE', { 'if-match': '*' }, 200],
  ]
  for (const [method, headers, status] of cases) {
    const response = await member.rest(method, url, method === 'PATCH' ? { title: 'b' } : undefined, headers)
    t.equal(response.status, status, `${method} ${JSON.stringify(headers)}`)
  }
})

t.test('following Link visits each ticket once, also among those of one millisecond', async (t) => {
  const made = await times(120, () => createTicket(member, { status: 'IN_PROGRESS' }))
  await createTicket(member)
  t.ok(new Set(made.map(({ createdAt }) => createdAt)).size < made.length, 'some share a millisecond')
  const seen = []
  let pages = 0
  for (let url = '/api/tickets?status=IN_PROGRESS&limit=8'; url; pages += 1) {
    const { body, headers } = await member.rest('GET', url)
    seen.push(...body)
    url = /^<(.+)>; rel="next"$/.exec(headers.link)?.[1]
  }
  t.strictSame(seen.map(({ id }) => id).sort(), made.map(({ id }) => id).sort())
  t.equal(pages, 15, 'the last full page has no link')
  t.ok(
    seen.every((ticket, index) => index === 0 || ticket.createdAt <= seen[index - 1].createdAt),
    'newest first',
  )
  t.equal((await member.rest('GET', '/api/tickets')).body.length, 50)

  const query =
    'query($after: ID) { tickets { page(first: 100, after: $after, filter: { status: IN_PROGRESS, creatorId: "' +
    member.user.id +
    '" }) { edges { cursor } nodes { id } pageInfo { hasNextPage endCursor } } } }'
  const { page } = (await member.graphql(query)).data.tickets
  t.strictSame(page.pageInfo, { hasNextPage: true, endCursor: seen[99].id })
  t.match((await member.graphql(query, { after: page.edges.at(-1).cursor })).data.tickets.page, {
    nodes: { length: 20 },
    pageInfo: { hasNextPage: false },
  })
})

t.test('a query string that cannot be meant is refused', async (t) => {
  for (const query of [
    'limit=ten',
    'limit=1.5',
    'limit=1&limit=2',
    'status=open',
    'stauts=OPEN',
    'constructor=1',
    '__proto__=1',
  ]) {
    t.equal((await member.rest('GET', `/api/tickets?${query}`)).body.code, 'VALIDATION_FAILED', query)
  }
})

t.test('hello keeps the name as text', async (t) => {
  t.match(await anonymous.rest('GET', '/hello'), {
    body: '<h1>Hello, World!</h1>',
    headers: { 'content-type': 'text/html' },
  })
  const name = encodeURIComponent('<script>"é"&')
  for (const url of [`/hello/${name}`, `/hello?name=${name}`]) {
    t.match((await anonymous.rest('GET', url)).body, '<h1>Hello, &#60;script&#62;&#34;é&#34;&#38;!</h1>')
  }
})

t.test('health, and the page of links', async (t) => {
  const links = [...(await anonymous.rest('GET', '/')).body.matchAll(/<a href="(.*?)"/g)].map(
    ([, url]) => url,
  )
  t.equal(links.length, 6)
  for (const url of ['/healthz', ...links]) t.equal((await anonymous.rest('GET', url)).status, 200, url)
})

t.test('comments', async (t) => {
  const [ticket, another] = await times(2, () => createTicket(member))
  const comment = (await member.rest('POST', '/api/comments', { ticketId: ticket.id, body: 'First' })).body
  await admin.rest('POST', '/api/comments', { ticketId: another.id, body: 'Elsewhere' })
  t.strictSame((await admin.rest('GET', `/api/comments?ticketId=${ticket.id}`)).body, [comment])
  t.match((await member.rest('PATCH', `/api/comments/${comment.id}`, { ticketId: another.id })).body.issues, [
    { code: 'unknown_field' },
  ])
  await member.rest('DELETE', `/api/tickets/${ticket.id}`)
  t.match((await member.rest('GET', '/api/comments')).body, { length: 1, 0: { body: 'Elsewhere' } })
  t.match((await member.rest('POST', '/api/comments', { ticketId: ticket.id, body: 'Late' })).body.issues, [
    { code: 'unknown_reference' },
  ])
})
