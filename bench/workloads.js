// Platformatic's GraphQL has no field for a reference's id.
const FIELDS = 'id title description status version createdAt updatedAt'
const PAGE = 20
const NEW_TICKET = { title: 'A new ticket', description: 'The lift stops between floors.' }

export const pick = (list) => list[Math.floor(Math.random() * list.length)]

const graphql = (query, variables) => ({ path: '/graphql', body: JSON.stringify({ query, variables }) })

/** How each kind of server is asked, over REST and over GraphQL. A ticket goes by its place, newest first. */
const dialectsFor = (ids) => ({
  duet: {
    get: (place) => [
      { path: `/api/tickets/${ids[place]}` },
      graphql(`query($id: ID!) { tickets { get(id: $id) { ${FIELDS} } } }`, { id: ids[place] }),
    ],
    page: (after, more = '') => [
      { path: `/api/tickets?limit=${PAGE}${after < 0 ? '' : `&after=${ids[after]}`}` },
      graphql(`query($after: ID) { tickets { list(first: ${PAGE}, after: $after) { ${FIELDS} ${more} } } }`, {
        after: ids[after],
      }),
    ],
    sorted: (rank) => [
      { path: `/api/jobs?limit=${PAGE}&sort=rank&rank_gt=${rank}` },
      graphql(
        `query($filter: JobFilter) { jobs { list(first: ${PAGE}, sort: RANK_ASC, filter: $filter) { ${FIELDS} rank } } }`,
        { filter: { rank_gt: rank } },
      ),
    ],
    total: () => [{ path: `/api/tickets?limit=${PAGE}&status=CLOSED&count=true` }],
    update: (place, body) => [{ method: 'PATCH', path: `/api/tickets/${ids[place]}`, body }],
    create: () => [
      { path: '/api/tickets', body: JSON.stringify(NEW_TICKET) },
      graphql(
        `mutation($input: CreateTicketInput!) { tickets { createTicket(input: $input) { ${FIELDS} } } }`,
        { input: NEW_TICKET },
      ),
    ],
  },
  platformatic: {
    get: (place) => [
      { path: `/api/tickets/${place + 1}` },
      graphql(`query($id: ID!) { getTicketById(id: $id) { ${FIELDS} } }`, { id: place + 1 }),
    ],
    page: (after, more = '') => [
      { path: `/api/tickets?limit=${PAGE}&orderby.id=asc&where.id.gt=${after + 1}` },
      graphql(
        `query($after: ID) { tickets(limit: ${PAGE}, where: { id: { gt: $after } }, orderBy: [{ field: id, direction: ASC }]) { ${FIELDS} ${more} } }`,
        { after: after + 1 },
      ),
    ],
    sorted: (rank) => [
      { path: `/api/jobs?limit=${PAGE}&orderby.rank=asc&where.rank.gt=${rank}` },
      graphql(
        `query($rank: Int) { jobs(limit: ${PAGE}, where: { rank: { gt: $rank } }, orderBy: [{ field: rank, direction: ASC }]) { ${FIELDS} rank } }`,
        { rank },
      ),
    ],
    total: () => [
      { path: `/api/tickets?limit=${PAGE}&orderby.id=asc&where.status.eq=CLOSED&totalCount=true` },
    ],
    update: (place, body) => [{ method: 'PUT', path: `/api/tickets/${place + 1}`, body }],
    create: () => [
      { path: '/api/tickets', body: JSON.stringify(NEW_TICKET) },
      graphql(`mutation($input: TicketInput!) { saveTicket(input: $input) { ${FIELDS} } }`, {
        input: NEW_TICKET,
      }),
    ],
  },
})

/** Goes down through GraphQL's `data`, a namespace and a field. */
const unwrap = (answer) =>
  Array.isArray(answer) || 'title' in answer ? answer : unwrap(Object.values(answer)[0])

const isWhole = (ticket) => FIELDS.split(' ').every((field) => field in ticket)

const expecting = (records, fits = () => true) => ({
  texts: [records[0], records.at(-1)].map(({ title }) => `"${title}"`),
  check(answer) {
    const found = [unwrap(answer)].flat()
    return (
      found.length === records.length &&
      found.every((each, n) => each.title === records[n].title && isWhole(each) && fits(each))
    )
  },
})

/** `next(dialect)` gives a workload's requests. Those that write come last, so that the reads stay what they were. */
export function workloads({ ids, records: { tickets, jobs } }) {
  const dialects = dialectsFor(ids)
  const byRank = jobs.toSorted((left, right) => left.rank - right.rank)
  const closed = tickets.filter(({ status }) => status === 'CLOSED')
  const somewhere = () => Math.floor(Math.random() * (ids.length - PAGE - 1))
  const after = (records, place) => records.slice(place + 1, place + 1 + PAGE)

  const get = (ask, place = somewhere()) => [ask.get(place), expecting([tickets[place]])]
  const page = (ask, place = somewhere()) => [ask.page(place), expecting(after(tickets, place))]
  const sorted = (ask, rank = somewhere()) => [ask.sorted(rank), expecting(after(byRank, rank))]
  const withCreator = (ask, place = somewhere()) => [
    ask.page(place, 'creator { id name }'),
    expecting(after(tickets, place), ({ creator, title }) => creator.name === `User ${title.slice(7) % 20}`),
  ]
  const total = (ask) => [
    ask.total(),
    { ...expecting(after(closed, -1)), header: `x-total-count: ${closed.length}` },
  ]
  const create = (ask) => [ask.create(), expecting([NEW_TICKET])]
  const update = (ask, place = somewhere(), description = `Looked at ${Math.random()}`) => [
    ask.update(place, JSON.stringify({ title: tickets[place].title, description })),
    expecting([tickets[place]], (ticket) => ticket.description === description),
  ]

  const over = (transports, name, make, targets) =>
    transports.map((transport) => ({
      name: `${transport} ${name}`,
      isRest: transport === 'REST',
      targets,
      next(dialect) {
        const [requests, expected] = make(dialects[dialect])
        return { ...requests[transport === 'REST' ? 0 : 1], ...expected }
      },
    }))
  const both = ['REST', 'GraphQL']
  const [forGets, forPages] = [
    { peer: 3, platformatic: 2.5, isRead: true },
    { peer: 3, platformatic: 1.5, isRead: true },
  ]
  return [
    ...over(both, 'get', get, forGets),
    ...over(both, 'first page', (ask) => page(ask, -1), forPages),
    ...over(both, 'random page', page, forPages),
    ...over(both, 'sorted page', sorted, forPages),
    // REST has no way to ask for a relation.
    ...over(['GraphQL'], 'page with creator', withCreator, forPages),
    ...over(['REST'], 'page with its total', total, {}),
    ...over(['REST'], 'update', update, {}),
    ...over(both, 'create', create, { peer: 2, platformatic: 1.5 }),
    ...over(both, '9 gets to 1 create', (ask) => (Math.random() < 0.1 ? create(ask) : get(ask)), {}),
  ]
}
