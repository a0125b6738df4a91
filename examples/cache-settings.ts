// What the caches of GraphQL clients need to know of the namespaced style: one line for each namespace in use.
export const apollo = { typePolicies: { TicketsQuery: { merge: true }, UsersQuery: { merge: true } } }

export const graphcache = {
  keys: { TicketsQuery: () => null, TicketsMutation: () => null, UsersQuery: () => null },
}
