// Fills a data folder with users. Usage: node users-store.js FOLDER COUNT
import { writeFileSync } from 'node:fs'
import { creation, firstVersion } from '../dist/src/db/store/store.js'
import { buildApp, User } from '../dist/src/index.js'
import services from './services.js'

const [dataDir, count] = process.argv.slice(2)
const app = await buildApp({ dataDir, logLevel: 'silent' })
await app.register(services)
await app.ready()

const [ctx, { database, sessions }] = [app.systemCtx(), app[Symbol.for('fastify-duet')]]
const [admin] = (await app.service(User).list(ctx)).value.items
const tokens = []
// Past the service, which would hash a password for each.
while (tokens.length < count) {
  const rows = Array.from({ length: Math.min(1000, count - tokens.length) }, (_, n) =>
    firstVersion({ ...admin, id: undefined, role: 'MEMBER', email: `user${tokens.length + n}@example.com` }),
  )
  await Promise.all(rows.map((row) => database.storeFor(ctx).write([creation(sessions.user, row)])))
  const claims = { epoch: admin.sessionEpoch, exp: Math.ceil(Date.now() / 1000) + 86_400 }
  tokens.push(...rows.map(({ id }) => app.jwt.sign({ ...claims, sub: id, jti: id })))
}
writeFileSync(`${dataDir}/seed.json`, JSON.stringify({ token: tokens[0], tokens }))
await app.close()
