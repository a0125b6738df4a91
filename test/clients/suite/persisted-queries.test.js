import { createHash } from 'node:crypto'
import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client'
import { PersistedQueryLink } from '@apollo/client/link/persisted-queries'
import { Client, fetchExchange } from '@urql/core'
import { persistedExchange } from '@urql/exchange-persisted'
import t from 'tap'
import { bearer, listen, start } from '../../support/app.js'

const sha256 = (text) => createHash('sha256').update(text).digest('hex')
const QUERY = 'query Named($first: Int) { users { list(first: $first) { name } } }'
const MUTATION = 'mutation { tickets { createTicket(input: { title: "Once" }) { title } } }'

const CLIENTS = {
  'Apollo Client'({ url, headers, fetch }, byGet) {
    const link = new PersistedQueryLink({ sha256, useGETForHashedQueries: byGet }).concat(
      new HttpLink({ uri: url, headers, fetch }),
    )
    const client = new ApolloClient({ link, cache: new InMemoryCache() })
    return {
      query: () => client.query({ query: gql(QUERY), variables: { first: 1 }, fetchPolicy: 'no-cache' }),
      mutate: () => client.mutate({ mutation: gql(MUTATION) }),
    }
  },
  urql({ url, headers, fetch }, byGet) {
    const exchanges = [
      persistedExchange({
        preferGetForPersistedQueries: byGet,
        enableForMutation: true,
        generateHash: async (text) => sha256(text),
      }),
      fetchExchange,
    ]
    const client = new Client({ url, fetch, fetchOptions: { headers }, exchanges, preferGetMethod: false })
    return {
      query: () => client.query(QUERY, { first: 1 }).toPromise(),
      mutate: () => client.mutation(MUTATION).toPromise(),
    }
  },
}

for (const [name, connect] of Object.entries(CLIENTS)) {
  for (const byGet of [false, true]) {
    t.test(`${name}, by ${byGet ? 'GET' : 'POST'}`, async (t) => {
      const { app, member } = await start(t)
      const sent = []
      const noting = (url, request) => {
        sent.push(`${request.method} ${/"query":|[?&]query=/.test(url + request.body) ? 'text' : 'hash'}`)
        return fetch(url, request)
      }
      const client = connect(
        { url: `${await listen(app)}/graphql`, headers: bearer(member.token), fetch: noting },
        byGet,
      )
      for (let turn = 0; turn < 2; turn += 1) t.equal((await client.query()).data.users.list.length, 1)
      const hash = `${byGet ? 'GET' : 'POST'} hash`
      t.match(sent.splice(0), { length: 3, 0: hash, 1: /text/, 2: hash })
      for (let turn = 0; turn < 2; turn += 1)
        t.equal((await client.mutate()).data.tickets.createTicket.title, 'Once')
      t.strictSame(
        [sent, (await member.rest('GET', '/api/tickets')).body.length],
        [['POST hash', 'POST text', 'POST hash'], 2],
      )
    })
  }
}
