// Fills a data folder through Duet's own service. Usage: node seed.js FOLDER COUNT
import { writeFileSync } from 'node:fs'
import { buildApp, Ticket, User } from '../dist/src/index.js'
import services from './services.js'

const [dataDir, count] = process.argv.slice(2)
const app = await buildApp({ dataDir, logLevel: 'silent' })
await app.register(services)
await app.ready()

const sessions = []
for (let index = 0; index < 20; index += 1) {
  const account = { email: `user${index}@example.com`, password: 'a bench password' }
  await app
    .service(User)
    .create(app.systemCtx(), { ...account, name: `User ${index}`, role: index === 0 ? 'ADMIN' : 'MEMBER' })
  const ctx = app.systemCtx()
  sessions.push({ ctx, ...(await app[Symbol.for('fastify-duet')].accounts.login(ctx, account)).value })
}

const listed = (number) => ({
  labels: [`team${number % 10}`, ...(number % (count / 25) === 0 ? ['rare'] : [])],
  // Spread over 2027, whenever the ticket was made.
  dueAt: number % 11 === 5 ? null : new Date(Date.UTC(2027, 0, 1, 0, (number * 7919) % 525_600)),
})

const ids = []
while (ids.length < count) {
  const creating = Array.from({ length: Math.min(1000, count - ids.length) }, (_, offset) => {
    const number = ids.length + offset
    return app.service(Ticket).create(sessions[number % 20].ctx, {
      title: `Ticket ${number}`,
      description: 'The printer on the second floor jams on every third page, and has since Monday.',
      status: ['OPEN', 'IN_PROGRESS', 'CLOSED'][number % 3],
      assigneeId: number % 7 < 2 ? null : sessions[number % 7].user.id,
      ...(process.env.TICKETS !== 'plain' && listed(number)),
    })
  })
  for (const created of await Promise.all(creating)) ids.push(created._unsafeUnwrap().id)
}
const users = sessions.map(({ user }) => user.id)
writeFileSync(`${dataDir}/seed.json`, JSON.stringify({ ids: ids.sort(), users, token: sessions[0].token }))
await app.close()
