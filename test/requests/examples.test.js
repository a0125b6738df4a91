import { defineEntity, resource } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import { createTicket, start } from '../support/app.js'
import { Maker, Product } from '../support/console.js'

const Lot = defineEntity({
  name: 'Lot',
  fields: {
    sku: z.string().regex(/^[A-Z]{3}-\d{4}$/),
    story: z.string().trim().min(12),
    code: z.string().length(2).uppercase(),
    share: z.number().gt(0).lt(1),
    dozens: z.int().min(20).multipleOf(12),
    below: z.int().max(-5),
    contact: z.email(),
    day: z.iso.date(),
    at: z.iso.datetime({ precision: 3 }),
    sizes: z.array(z.object({ width: z.int().positive() })).min(2),
    odd: z
      .string()
      .refine((text) => text === 'odd')
      .meta({ examples: ['odd'] }),
  },
  access: { read: 'user', create: 'user', update: 'user' },
})

const { admin, anonymous } = await start(t, { plugins: [resource(Maker), resource(Product), resource(Lot)] })
await createTicket(admin)
const operations = Object.entries((await admin.rest('GET', '/docs/json')).body.paths).flatMap(
  ([path, item]) =>
    Object.entries(item).map(([method, operation]) => ({ path, method: method.toUpperCase(), ...operation })),
)

t.test('each parameter says what it means', async (t) => {
  const bare = operations.flatMap(({ path, parameters = [] }) =>
    parameters.filter(({ description }) => !description).map(({ name }) => `${path} ${name}`),
  )
  t.strictSame(bare, [])
})

t.test('each example body works as it stands, but for a password that only its reader knows', async (t) => {
  const ids = {}
  const isRestore = ({ path }) => path.endsWith('/restore')
  for (const { path, method, requestBody } of operations
    .filter(({ requestBody }) => requestBody?.content['application/json'])
    .sort((left, right) => isRestore(left) - isRestore(right))) {
    const text = JSON.stringify(requestBody.content['application/json'].example)
    const body = JSON.parse(
      text.replace('your password', admin.password).replace('admin@example.com', admin.user.email),
    )
    const url = path.replace('{id}', ids[path.replace(/\/\{id}.*/, '')])
    if (isRestore({ path })) await admin.rest('DELETE', url.replace('/restore', ''))
    const answer = await admin.rest(method, url, body)
    ids[path] = answer.body?.id
    t.ok(answer.status < 300, `${method} ${path} ${text} ${answer.body?.detail ?? ''}`)
  }
  t.ok(ids['/api/comments'] && ids['/api/lots'])
})

t.test('a stranger gets no id', async (t) => {
  const { paths } = (await anonymous.rest('GET', '/docs/json')).body
  t.equal(
    paths['/api/comments'].post.requestBody.content['application/json'].example.ticketId,
    'the id of a Ticket',
  )
})
