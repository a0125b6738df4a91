const FIELDS = 'id title description status assigneeId creatorId version createdAt updatedAt'
const PAGE_SIZE = 20
const NEW_TICKET = { title: 'A new ticket', description: 'The lift stops between floors.' }

export const pick = (list) => list[Math.floor(Math.random() * list.length)]

/** Each workload gives requests. Those that write come last, so that the first page stays what it was. */
export function workloads({ ids }) {
  const graphql = (query, variables) => ({ path: '/graphql', body: JSON.stringify({ query, variables }) })
  const unwrap = (answer) => (answer.data ? Object.values(answer.data.tickets)[0] : answer)
  const isWhole = (ticket) => FIELDS.split(' ').every((field) => field in ticket)
  const randomPlace = () => Math.floor(Math.random() * (ids.length - PAGE_SIZE - 1))

  const get = (isRest) => {
    const id = pick(ids)
    const request = isRest
      ? { path: `/api/tickets/${id}` }
      : graphql(`query($id: ID!) { tickets { get(id: $id) { ${FIELDS} } } }`, { id })
    return { ...request, texts: [id], check: (answer) => unwrap(answer).id === id && isWhole(unwrap(answer)) }
  }
  const page = (isRest, place, extra = '') => {
    const after = ids[place]
    const request = isRest
      ? { path: `/api/tickets?limit=${PAGE_SIZE}${after ? `&after=${after}` : ''}` }
      : graphql(
          `query($after: ID) { tickets { list(first: ${PAGE_SIZE}, after: $after) { ${FIELDS} ${extra} } } }`,
          { after },
        )
    const fits = (ticket, index) =>
      ticket.id === ids[place + 1 + index] &&
      isWhole(ticket) &&
      (!extra || ticket.creator.id === ticket.creatorId)
    return {
      ...request,
      texts: [ids[place + 1], ids[place + PAGE_SIZE]],
      check: (answer) => unwrap(answer).length === PAGE_SIZE && unwrap(answer).every(fits),
    }
  }
  const create = (isRest) => {
    const request = isRest
      ? { path: '/api/tickets', body: JSON.stringify(NEW_TICKET) }
      : graphql(
          `mutation($input: CreateTicketInput!) { tickets { createTicket(input: $input) { ${FIELDS} } } }`,
          { input: NEW_TICKET },
        )
    return { ...request, texts: [NEW_TICKET.title], check: (answer) => isWhole(unwrap(answer)) }
  }
  const both = (name, next, target) =>
    [true, false].map((isRest) => ({
      name: `${isRest ? 'REST' : 'GraphQL'} ${name}`,
      isRest,
      target,
      next: () => next(isRest),
    }))
  return [
    ...both('get', get, 2.5),
    ...both('first page', (isRest) => page(isRest, -1), 3),
    ...both('random page', (isRest) => page(isRest, randomPlace()), 1.2),
    // REST has no way to ask for a relation.
    {
      name: 'GraphQL page with creator',
      isRest: false,
      next: () => page(false, randomPlace(), 'creator { id name }'),
    },
    ...both('create', create, 2),
    ...both('9 gets to 1 create', (isRest) => (Math.random() < 0.1 ? create(isRest) : get(isRest))),
  ]
}
