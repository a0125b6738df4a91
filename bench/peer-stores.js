// The data access of the hand-wired servers: one database call for each operation, on Duet's tables and indexes.
import { createNodeEngines } from '@surrealdb/node'
import { RecordId, Surreal } from 'surrealdb'
import { newId } from '../dist/src/core/helpers/ids.js'

const PAGE = 'SELECT * FROM ticket WHERE _all = 0 AND _key > $after ORDER BY _all, _key LIMIT $limit'
// The quickest of the joins tried: FETCH and a subquery were slower.
const PAGE_WITH_CREATORS = PAGE.replace('*', "*, type::record('user', creatorId).name AS creatorName")
const SORTED = 'SELECT * FROM job WHERE _all = 0 AND rank > $rank ORDER BY _all, rank LIMIT $limit'
const WITH_TOTAL =
  "SELECT * FROM ticket WHERE status = $status AND _key > '' ORDER BY status, _key LIMIT $limit;" +
  'SELECT count() FROM ticket WHERE status = $status GROUP ALL'
const UPDATE = 'UPDATE $id SET title = $title, description = $description, updatedAt = $now, version += 1'

const toTicket = (row) => ({
  id: row._key,
  title: row.title,
  description: row.description,
  status: row.status,
  assigneeId: row.assigneeId,
  creatorId: row.creatorId,
  version: row.version,
  createdAt: row.createdAt,
  updatedAt: row.updatedAt,
  rank: row.rank,
})

function newRow({ title, description = null }, creatorId) {
  const [id, now] = [newId(), new Date().toISOString()]
  const fields = { title, description, status: 'OPEN', assigneeId: null, creatorId }
  return { id, _key: id, _all: 0, ...fields, version: 1, createdAt: now, updatedAt: now }
}

async function connect() {
  const db = new Surreal({ engines: createNodeEngines() })
  await db.connect(`rocksdb://${process.env.DATA_DIR}/store`, { namespace: 'duet', database: 'duet' })
  // That is for Duet's totals, which these servers do not keep.
  await db.query('REMOVE EVENT IF EXISTS break_seal ON ticket')
  return db
}

export async function databaseStore() {
  const db = await connect()
  await db.query('DEFINE INDEX by_rank ON job FIELDS _all, rank')
  return {
    sorted: async (limit, rank) => (await db.query(SORTED, { rank, limit }))[0].map(toTicket),
    async withTotal(limit, status) {
      const [rows, [{ count }]] = await db.query(WITH_TOTAL, { status, limit })
      return [rows.map(toTicket), count]
    },
    async get(id) {
      const [[row]] = await db.query('SELECT * FROM $id', { id: new RecordId('ticket', id) })
      return row && toTicket(row)
    },
    async list(limit, after = '', withCreators = false) {
      if (!withCreators) return (await db.query(PAGE, { after, limit }))[0].map(toTicket)
      const [rows] = await db.query(PAGE_WITH_CREATORS, { after, limit })
      return rows.map((row) => ({ ...toTicket(row), creator: { id: row.creatorId, name: row.creatorName } }))
    },
    async create(input, creatorId) {
      const row = newRow(input, creatorId)
      await db.query('INSERT INTO ticket $row RETURN NONE', { row })
      return toTicket(row)
    },
    async update(id, { title, description }) {
      const values = { id: new RecordId('ticket', id), title, description, now: new Date().toISOString() }
      const [[row]] = await db
        .query(UPDATE, values)
        .retry({ retryable: ({ message }) => /conflict/i.test(message) })
      return toTicket(row)
    },
  }
}

/** The floor. It reads everything at the start, and keeps nothing that is created. */
export async function memoryStore() {
  const [rows, users, jobs] = await (
    await connect()
  ).query('SELECT * FROM ticket ORDER BY _key; SELECT * FROM user; SELECT * FROM job ORDER BY rank')
  const creators = new Map(users.map(({ _key, name }) => [_key, { id: _key, name }]))
  const tickets = rows.map(toTicket)
  const joined = tickets.map((ticket) => ({ ...ticket, creator: creators.get(ticket.creatorId) }))
  const places = new Map(tickets.map(({ id }, place) => [id, place]))
  const byRank = jobs.map(toTicket)
  const closed = tickets.filter(({ status }) => status === 'CLOSED')
  return {
    sorted: (limit, rank) => byRank.slice(rank + 1, rank + 1 + limit),
    withTotal: (limit) => [closed.slice(0, limit), closed.length],
    get: (id) => tickets[places.get(id)],
    list(limit, after, withCreators) {
      const start = after ? places.get(after) + 1 : 0
      return (withCreators ? joined : tickets).slice(start, start + limit)
    },
    create: (input, creatorId) => toTicket(newRow(input, creatorId)),
    update: (id, input) => ({ ...tickets[places.get(id)], ...input }),
  }
}
