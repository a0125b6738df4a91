// Platformatic DB's plugins on the same tickets, with the indexes that Duet has. DATABASE_URL chooses PostgreSQL.
import { randomUUID } from 'node:crypto'
import { readFileSync } from 'node:fs'
import jwt from '@fastify/jwt'
import sqlGraphql from '@platformatic/sql-graphql'
import { plugin as sqlMapper } from '@platformatic/sql-mapper'
import sqlOpenapi from '@platformatic/sql-openapi'
import Fastify from 'fastify'
import { pino } from 'pino'

const { DATA_DIR, DATABASE_URL, IS_FILLED, JWT_SECRET, PORT } = process.env
const { users, records } = JSON.parse(readFileSync(`${DATA_DIR}/seed.json`))
const userNumber = (id) => (id === null ? null : users.indexOf(id) + 1)

const KEY = DATABASE_URL ? 'SERIAL PRIMARY KEY' : 'INTEGER PRIMARY KEY'
const COLUMNS = `id ${KEY}, title TEXT NOT NULL, description TEXT, status TEXT DEFAULT 'OPEN',
  assignee_id INTEGER REFERENCES users(id), creator_id INTEGER REFERENCES users(id), version INTEGER DEFAULT 1,
  created_at TIMESTAMP, updated_at TIMESTAMP`
const INDEXED = ['assignee_id', 'creator_id', 'status'].reduce(
  (sets, column) => [...sets, ...sets.map((set) => `${set}, ${column}`), column],
  [],
)

async function onDatabaseLoad(db, sql) {
  const run = (text) => db.query(sql.__dangerous__rawValue(text))
  if (!DATABASE_URL) await run('PRAGMA journal_mode = WAL')
  await run(`CREATE TABLE users (id ${KEY}, name TEXT NOT NULL)`)
  await run(`CREATE TABLE tickets (${COLUMNS})`)
  await run(`CREATE TABLE jobs (${COLUMNS}, rank INTEGER)`)
  await run('CREATE INDEX jobs_by_rank ON jobs (rank, id)')
  for (const [place, columns] of INDEXED.entries())
    await run(`CREATE INDEX tickets_${place} ON tickets (${columns}, id)`)
  await db.tx(async (tx) => {
    for (const place of users.keys())
      await tx.query(sql`INSERT INTO users (name) VALUES (${`User ${place}`})`)
    for (const [table, rows] of Object.entries(records)) {
      for (const { title, description, status, assigneeId, creatorId, createdAt, rank } of rows) {
        const [column, value] = rank === undefined ? [sql``, sql``] : [sql`, rank`, sql`, ${rank}`]
        await tx.query(sql`INSERT INTO ${sql.ident(table)}
          (title, description, status, assignee_id, creator_id, created_at, updated_at ${column}) VALUES
          (${title}, ${description}, ${status}, ${userNumber(assigneeId)}, ${userNumber(creatorId)}, ${createdAt}, ${createdAt} ${value})`)
      }
    }
  })
  await run('ANALYZE')
}

const log = pino()
const app = Fastify({ genReqId: () => randomUUID() })
await app.register(jwt, { secret: JWT_SECRET })
app.decorateRequest('userId', '')
app.addHook('onRequest', (request, _reply, done) => {
  request.userId = app.jwt.verify(request.headers.authorization.slice('Bearer '.length)).sub
  done()
})
app.addHook('onResponse', ({ id, method, url, userId }, { statusCode, elapsedTime }, done) => {
  log.info(
    {
      req_id: id,
      method,
      path: url.split('?')[0],
      status: statusCode,
      duration_ms: elapsedTime,
      user_id: userId,
    },
    'request',
  )
  done()
})
await app.register(sqlMapper, {
  connectionString: DATABASE_URL ?? `sqlite://${DATA_DIR}/db.sqlite`,
  onDatabaseLoad: IS_FILLED ? undefined : onDatabaseLoad,
})
await app.register(sqlOpenapi, { prefix: '/api' })
await app.register(sqlGraphql, { graphiql: false, jit: 1 })
await app.listen({ port: PORT, host: '127.0.0.1' })
