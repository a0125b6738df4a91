import { buildApp } from 'fastify-duet'
import conduit, { options } from './plugin.js'

const app = await buildApp(options)
await app.register(conduit)
await app.listen({ host: app.settings.host, port: app.settings.port })
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void app.close())
