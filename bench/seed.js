// Fills a data folder through Duet's own service. Usage: node seed.js FOLDER COUNT
import { writeFileSync } from 'node:fs'
import { buildApp, Ticket, User } from '../dist/src/index.js'
import services, { Job } from './services.js'

const [dataDir, count] = process.argv.slice(2)
const app = await buildApp({ dataDir, logLevel: 'silent' })
await app.register(services)
await app.ready()

const sessions = []
for (let index = 0; index < 100; index += 1) {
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

const isPlain = process.env.TICKETS === 'plain'

/** Gives the records, newest first. Twenty of the users make them. */
async function fill(entity, further) {
  const records = []
  while (records.length < count) {
    const creating = Array.from({ length: Math.min(1000, count - records.length) }, (_, offset) => {
      const number = records.length + offset
      return app.service(entity).create(sessions[number % 20].ctx, {
        title: `Ticket ${number}`,
        description: 'The printer on the second floor jams on every third page, and has since Monday.',
        status: ['OPEN', 'IN_PROGRESS', 'CLOSED'][number % 3],
        assigneeId: number % 7 < 2 ? null : sessions[number % 7].user.id,
        ...further(number),
      })
    })
    for (const created of await Promise.all(creating)) records.push(created._unsafeUnwrap())
  }
  return records.sort((left, right) => (left.id < right.id ? -1 : 1))
}

const tickets = await fill(Ticket, (number) => !isPlain && listed(number))
// Each rank once, in an order that has nothing to do with the ids.
const jobs = isPlain ? await fill(Job, (number) => ({ rank: (number * 7919) % count })) : []
const tokens = sessions.map(({ token }) => token)
writeFileSync(
  `${dataDir}/seed.json`,
  JSON.stringify({
    ids: tickets.map(({ id }) => id),
    users: sessions.map(({ user }) => user.id),
    token: tokens[0],
    tokens,
    records: { tickets: isPlain ? tickets : tickets.map(({ title }) => ({ title })), jobs },
  }),
)
await app.close()
