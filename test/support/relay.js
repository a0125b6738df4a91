// A stand-in for a SurrealDB server: one embedded engine behind a WebSocket, with a session for each socket.
// It acts out what a real server is known to do, as read in SurrealDB's source and docs. A test sets `acts` over IPC.
import { once } from 'node:events'
import { createNodeEngines } from '@surrealdb/node'
import { CborCodec, Surreal, Uuid } from 'surrealdb'
import { WebSocketServer } from 'ws'

const acts = {
  /** From 3.1, `use` before a sign-in creates nothing. */
  strictUse: true,
  /** From 3.2.2, a connection may hold this many transactions. */
  maxTransactions: 64,
  /** A live query hears only of writes on its own node. This makes every write another node's. */
  otherNode: false,
  /** TiKV's words for a conflict. One in this many commits also meets one. */
  writeConflictEvery: 0,
  refuseSignIn: false,
  /** A request with this text in it cannot be decoded, and is answered without an id. */
  undecodable: undefined,
  /** The sessions that are open now answer pings and nothing else. So does one that signs in amid a query. */
  deadlock: false,
}
const seen = {
  signIns: 0,
  deadlocks: 0,
  conflicts: 0,
  mostTransactions: 0,
  largestAnswer: 0,
  largestRequest: 0,
  connections: 0,
}

const codec = new CborCodec({})
let engine
const surreal = new Surreal({
  engines: { rocksdb: (context) => (engine = createNodeEngines().rocksdb(context)) },
})
await surreal.connect(`rocksdb://${process.cwd()}/relay`)
await surreal.query(`DEFINE USER root ON ROOT PASSWORD 'root' ROLES OWNER`)
await surreal.query(
  `DEFINE USER brief ON ROOT PASSWORD 'root' ROLES OWNER DURATION FOR TOKEN 4s, FOR SESSION 5s`,
)

const WRITE_CONFLICT =
  'There was a problem with the key-value store: Multiple key errors: [KeyError(KeyError { conflict: Some(WriteConflict { start_ts: 1 }) })]'
const refusal = (message) => Object.assign(new Error(message), { kind: 'Internal' })
const connections = new Set()
let commits = 0

class Connection {
  session = Uuid.v4()
  attached = engine.attach(this.session)
  transactions = new Map()
  opening = 0
  queries = 0
  isSignedIn = false
  isStuck = false

  constructor(socket) {
    this.socket = socket
  }

  send(message) {
    const bytes = codec.encode(message)
    seen.largestAnswer = Math.max(seen.largestAnswer, bytes.length)
    this.socket.send(bytes)
  }

  async forward(id) {
    for await (const { action, recordId, value } of engine.liveQuery(id))
      if (!acts.otherNode) this.send({ result: { id, action, record: recordId, result: value } })
  }

  async receive(data) {
    seen.largestRequest = Math.max(seen.largestRequest, data.length)
    if (acts.undecodable && data.includes(acts.undecodable))
      return this.send({ error: { code: -32700, message: 'Parse error' } })
    const { id, ...request } = codec.decode(new Uint8Array(data))
    if (request.method === 'signin' && this.queries > 0) {
      seen.deadlocks += 1
      this.isStuck = true
    }
    if (request.method === 'ping') return this.send({ id, result: null })
    if (this.isStuck) return
    try {
      await this.attached
      const answer = this[`on_${request.method}`] ?? this.run
      this.send({ id, result: await answer.call(this, request) })
    } catch ({ code = -32000, message, kind, details }) {
      this.send({ id, error: { code, message: inServersWords(message), kind, details } })
    }
  }

  run(request) {
    return engine.send({ ...request, session: this.session })
  }

  async on_signin(request) {
    seen.signIns += 1
    if (acts.refuseSignIn) throw refusal('There was a problem with authentication')
    const token = await this.run(request)
    this.isSignedIn = true
    return token
  }

  on_use(request) {
    return acts.strictUse && !this.isSignedIn ? null : this.run(request)
  }

  async on_begin(request) {
    const open = this.transactions.size + this.opening
    if (open >= acts.maxTransactions) throw refusal('Too many open transactions')
    seen.mostTransactions = Math.max(seen.mostTransactions, open + 1)
    this.opening += 1
    const id = await this.run(request).finally(() => (this.opening -= 1))
    this.transactions.set(String(id), id)
    return id
  }

  on_cancel(request) {
    this.transactions.delete(String(request.params[0]))
    return this.run(request)
  }

  async on_commit(request) {
    this.transactions.delete(String(request.params[0]))
    if (!meetsConflict()) return this.run(request)
    await this.run({ ...request, method: 'cancel' })
    throw refusal(WRITE_CONFLICT)
  }

  async on_query(request) {
    if (!request.txn && /^(BEGIN|INSERT|UPDATE)/.test(request.params[0]) && meetsConflict())
      return [{ status: 'ERR', result: WRITE_CONFLICT }]
    this.queries += 1
    const results = await this.run(request).finally(() => (this.queries -= 1))
    for (const each of results) {
      if (each.type === 'live') this.forward(each.result)
      if (each.status === 'ERR') each.result = inServersWords(each.result)
    }
    return results
  }

  async close() {
    await Promise.allSettled([...this.transactions.values()].map((id) => engine.cancel(id, this.session)))
    await engine.detach(this.session).catch(() => {})
  }
}

const meetsConflict = () =>
  acts.writeConflictEvery > 0 && ++commits % acts.writeConflictEvery === 0 && ++seen.conflicts

const inServersWords = (message) =>
  acts.writeConflictEvery > 0 && /can be retried/.test(message) ? WRITE_CONFLICT : message

process.on('message', (changes) => {
  Object.assign(acts, changes)
  if (changes.deadlock) for (const connection of connections) connection.isStuck = true
  process.send(seen)
})

// Like a server, and like any client on ws, it closes a socket over a message of more than 100 MiB.
const server = new WebSocketServer({ host: '127.0.0.1', port: 0, handleProtocols: () => 'cbor' })
server.on('connection', (socket) => {
  const connection = new Connection(socket)
  connections.add(connection)
  seen.connections += 1
  socket.on('error', () => {})
  socket.on('message', (data) => connection.receive(data))
  socket.on('close', () => (connections.delete(connection), connection.close()))
})
await once(server, 'listening')
console.log(`ws://127.0.0.1:${server.address().port}`)
