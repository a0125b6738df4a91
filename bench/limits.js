// How long the service takes over input that is built to be costly, with a heap of 512 MB.
import { printTable, seed, start } from './servers.js'

const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join(' ')
const graphql = (query, variables) => ['/graphql', JSON.stringify({ query, variables })]
const manyKeys = Object.fromEntries(Array.from({ length: 80_000 }, (_, index) => [`k${index}`, 0]))
const CREATE = 'mutation($input: CreateTicketInput!) { tickets { createTicket(input: $input) { id } } }'
const sameField = (count) => `{ ${repeat(count, () => 'version')} }`

const CASES = {
  'A body of 2 MiB': ['/api/tickets', JSON.stringify({ title: 'x'.repeat(2 ** 21) })],
  '500,000 levels of JSON': ['/api/tickets', '['.repeat(500_000) + ']'.repeat(500_000)],
  '80,000 unknown fields': ['/api/tickets', JSON.stringify(manyKeys)],
  '80,000 unknown fields in a variable': graphql(CREATE, { input: manyKeys }),
  '400,000 open braces': graphql('{a'.repeat(400_000)),
  '60 doubling fragments': graphql(`
    {
      ...F0
    }
    ${repeat(60, (n) => `fragment F${n} on Query { ...F${n + 1} ...F${n + 1} }`)}
  `),
  'One field 9,000 times': graphql(sameField(9000)),
  'A field name of 900,000 letters': graphql(`{ ${'a'.repeat(900_000)} }`),
  'A batch of 20 documents just within the limits': [
    '/graphql',
    JSON.stringify(Array.from({ length: 20 }, (_, n) => ({ query: sameField(499 - n) }))),
  ],
  '100 long unknown names': graphql(`{ ${repeat(100, (n) => `f${n}${'a'.repeat(9000)}`)} }`),
}

export async function limits() {
  const server = await start('duet', await seed(100), true, ['--max-old-space-size=512'])
  const rows = []
  for (const [name, [path, body]] of Object.entries(CASES)) {
    const started = performance.now()
    const headers = { authorization: `Bearer ${server.token}`, 'content-type': 'application/json' }
    const text = await (
      await fetch(`http://127.0.0.1:${server.port}${path}`, { method: 'POST', headers, body })
    ).text()
    rows.push({
      Input: name,
      Answer: /"code":"(\w+)"/.exec(text)?.[1] ?? 'success',
      ms: Math.round(performance.now() - started),
    })
  }
  printTable('Costly input', rows)
  await server.stop()
}
