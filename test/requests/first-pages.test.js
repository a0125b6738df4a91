import { buildApp } from 'fastify-duet'
import { ok } from 'neverthrow'
import t from 'tap'
import { start } from '../support/app.js'

async function routes(app) {
  app.rest({ method: 'GET', url: '/api/orders/:id/lines', handler: () => ok() })
  app.rest({ method: 'GET', url: '/mine', operationId: 'getMe', handler: () => ok() })
  for (const url of ['/a-b', '/a/b']) app.post(url, () => ({}))
}

const about = {
  name: 'Desk </title><script>',
  version: '2.1',
  description: 'Our desk.',
  license: 'Apache-2.0',
}
const { anonymous, admin } = await start(t, { about, plugins: [routes], passwordLogin: false })
const { info, paths } = (await anonymous.rest('GET', '/openapi.json')).body

t.test('a service gives its own name, which stays text', async (t) => {
  t.match(info, {
    title: about.name,
    version: '2.1',
    license: { identifier: 'Apache-2.0' },
    description: /^Our desk\.\n\n\*\*To log in/,
  })
  t.notMatch(info.description, '/api/login', 'and is told only of the means that it has')
  for (const path of ['/', '/docs', '/graphiql'])
    t.match((await anonymous.rest('GET', path)).body, '<title>Desk &#60;/title&#62;&#60;script&#62;')
  await t.rejects(buildApp({ about: { name: 'Desk' } }), /about.version: must be text/)
  await t.rejects(buildApp({ publicUrl: 'https://example.com//other.example' }), /PUBLIC_URL must be/)
})

t.test("every operation has an id of its own, and the program's stands", async (t) => {
  const ids = Object.values(paths).flatMap((item) =>
    Object.values(item).map(({ operationId }) => operationId),
  )
  t.equal(new Set(ids.filter(Boolean)).size, ids.length)
  t.strictSame(
    [
      paths['/api/orders/{id}/lines'].get,
      paths['/mine'].get,
      paths['/api/me'].get,
      paths['/a-b'].post,
      paths['/a/b'].post,
    ].map(({ operationId }) => operationId),
    ['getOrdersByIdLines', 'getMe', 'getMe2', 'postAB', 'postAB2'],
  )
})

t.test('the metrics tell of the process, its heap and its event loop', async (t) => {
  const { body } = await admin.rest('GET', '/metrics')
  for (const name of [
    'process_cpu_seconds_total',
    'process_resident_memory_bytes',
    'nodejs_heap_size_used_bytes',
    'nodejs_eventloop_lag_p99_seconds',
  ])
    t.match(body, new RegExp(`^${name} [\\d.e+-]+$`, 'm'))
})
