// Apollo Client and urql's Graphcache: with no settings on the Relay style, and with the documented ones on the other.
import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client'
import { Client, fetchExchange, subscriptionExchange } from '@urql/core'
import { cacheExchange } from '@urql/exchange-graphcache'
import t from 'tap'
import { apollo, eventsAndCounts, graphcache } from '../../../examples/dist/cache-settings.js'
import { bearer, createTicket, listen, start, until } from '../../support/app.js'
import { wsClient } from '../../support/socket.js'

const STYLES = {
  relay: {
    list: '{ tickets { edges { node { id title } } } }',
    get: 'query ($id: ID!) { ticket(id: $id) { id title creator { id name } } }',
    update: 'mutation ($id: ID!) { updateTicket(id: $id, input: { title: "Changed" }) { id title } }',
    titles: ({ tickets }) => tickets.edges.map(({ node }) => node.title),
    mutationType: 'Mutation',
  },
  namespaced: {
    list: '{ tickets { list { id title } } }',
    get: 'query ($id: ID!) { tickets { get(id: $id) { id title creator { id name } } } }',
    update:
      'mutation ($id: ID!) { tickets { updateTicket(id: $id, input: { title: "Changed" }) { id title } } }',
    titles: ({ tickets }) => tickets.list.map(({ title }) => title),
    mutationType: 'TicketsMutation',
    settings: { apollo, graphcache },
  },
}

const CLIENTS = {
  apollo({ url, headers, fetch }, settings) {
    const client = new ApolloClient({
      link: new HttpLink({ uri: url, headers, fetch }),
      cache: new InMemoryCache(settings),
    })
    return {
      watch: (query, next) =>
        client.watchQuery({ query: gql(query) }).subscribe(({ data }) => data && next(data)),
      query: (query, variables) => client.query({ query: gql(query), variables }),
      mutate: (mutation, variables, hook) =>
        client.mutate({ mutation: gql(mutation), variables, update: hook }),
    }
  },
  graphcache({ url, headers, fetch }, settings, mutationType) {
    let onUpdate
    const updates = { [mutationType]: { updateTicket: () => onUpdate() } }
    const client = new Client({
      url,
      fetch,
      fetchOptions: { headers },
      exchanges: [cacheExchange({ ...settings, updates }), fetchExchange],
    })
    return {
      watch: (query, next) => client.query(query, {}).subscribe(({ data }) => next(data)),
      query: (query, variables) => client.query(query, variables).toPromise(),
      mutate: (mutation, variables, hook) => (
        (onUpdate = hook),
        client.mutation(mutation, variables).toPromise()
      ),
    }
  },
}

for (const [graphqlStyle, style] of Object.entries(STYLES)) {
  for (const [name, connect] of Object.entries(CLIENTS)) {
    t.test(`${name}, ${graphqlStyle}`, async (t) => {
      const warnings = t.capture(console, 'warn')
      const { app, member } = await start(t, { graphqlStyle })
      const { id } = await createTicket(member)
      let requests = 0
      const counting = (...request) => (requests++, fetch(...request))
      const client = connect(
        { url: `${await listen(app)}/graphql`, headers: bearer(member.token), fetch: counting },
        style.settings?.[name],
        style.mutationType,
      )

      let shown
      const watching = client.watch(style.list, (data) => (shown = style.titles(data)))
      t.teardown(() => watching.unsubscribe())
      await until(() => shown)
      await client.query(style.get, { id })
      let hooks = 0
      await client.mutate(style.update, { id }, () => void hooks++)
      await until(() => shown[0] === 'Changed', 3000)
      t.match(JSON.stringify((await client.query(style.get, { id })).data), 'Changed')
      t.strictSame(
        { requests, hooks, warnings: warnings() },
        { requests: 3, hooks: 1, warnings: [] },
        'one request each, and the rest from the cache',
      )
    })
  }
}

t.test('Graphcache takes events and counts', async (t) => {
  const warnings = t.capture(console, 'warn')
  const { app, member } = await start(t, { graphqlStyle: 'relay' })
  const url = await listen(app)
  const socket = wsClient(t, url, member.token)
  const client = new Client({
    url: `${url}/graphql`,
    fetchOptions: { headers: bearer(member.token) },
    exchanges: [
      cacheExchange(eventsAndCounts),
      fetchExchange,
      subscriptionExchange({
        forwardSubscription: (request) => ({
          subscribe: (sink) => ({ unsubscribe: socket.subscribe(request, sink) }),
        }),
      }),
    ],
  })
  const events = []
  const watching = client
    .subscription(
      `subscription { ticketEvents {
        __typename
        ... on TicketCreated { ticket { id title } }
        ... on TicketDeleted { ticket { id } }
      } }`,
    )
    .subscribe(({ data }) => events.push(data?.ticketEvents.__typename))
  // Nothing tells when the subscription has begun.
  await until(async () => (await createTicket(member)) && events.length > 0)
  const { id } = await createTicket(member)
  await member.rest('DELETE', `/api/tickets/${id}`)
  await until(() => events.includes('TicketDeleted'))
  const { data } = await client.query('{ ticketCounts(by: STATUS) { value count } }', {})
  watching.unsubscribe()
  t.match(data.ticketCounts, [{ value: 'OPEN' }])
  t.strictSame(warnings(), [])
})
