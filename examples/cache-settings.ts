// What the caches of GraphQL clients need to know. The namespaced style takes a line for each namespace in use.
export const apollo = { typePolicies: { TicketsQuery: { merge: true }, UsersQuery: { merge: true } } }

export const graphcache = {
  keys: { TicketsQuery: () => null, TicketsMutation: () => null, UsersQuery: () => null },
}

export const eventsAndCounts = {
  possibleTypes: { TicketEvent: ['TicketCreated', 'TicketUpdated', 'TicketDeleted'] },
  keys: { ValueCount: () => null },
}
