// A bare Fastify with @fastify/static, on the folder in which Duet has its files.
import { join } from 'node:path'
import staticFiles from '@fastify/static'
import Fastify from 'fastify'

const app = Fastify()
await app.register(staticFiles, { root: join(process.env.DATA_DIR, 'files') })
await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT) })
