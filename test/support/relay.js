// A stand-in for a SurrealDB server: one embedded engine behind a WebSocket, with a session for each socket.
import { once } from 'node:events'
import { createNodeEngines } from '@surrealdb/node'
import { CborCodec, Surreal, Uuid } from 'surrealdb'
import { WebSocketServer } from 'ws'

const codec = new CborCodec({})
let engine
const surreal = new Surreal({
  engines: { rocksdb: (context) => (engine = createNodeEngines().rocksdb(context)) },
})
await surreal.connect(`rocksdb://${process.cwd()}/relay`)
await surreal.query(`DEFINE USER root ON ROOT PASSWORD 'root' ROLES OWNER`)

const server = new WebSocketServer({ host: '127.0.0.1', port: 0, handleProtocols: () => 'cbor' })
server.on('connection', (socket) => {
  const session = Uuid.v4()
  const attached = engine.attach(session)
  const transactions = new Map()
  const send = (message) => socket.send(codec.encode(message))
  const forward = async (id) => {
    for await (const { action, recordId, value } of engine.liveQuery(id)) {
      send({ result: { id, action, record: recordId, result: value } })
    }
  }
  socket.on('error', () => {})
  socket.on('message', async (data) => {
    const { id, ...request } = codec.decode(new Uint8Array(data))
    try {
      await attached
      const result = await engine.send({ ...request, session })
      if (request.method === 'begin') transactions.set(String(result), result)
      if (request.method === 'commit' || request.method === 'cancel')
        transactions.delete(String(request.params[0]))
      if (request.method === 'query')
        result.filter(({ type }) => type === 'live').forEach((live) => forward(live.result))
      send({ id, result })
    } catch ({ code = -32000, message, kind, details }) {
      send({ id, error: { code, message, kind, details } })
    }
  })
  socket.on('close', async () => {
    await Promise.allSettled(
      [...transactions.values()].map((transaction) => engine.cancel(transaction, session)),
    )
    await engine.detach(session).catch(() => {})
  })
})
await once(server, 'listening')
console.log(`ws://127.0.0.1:${server.address().port}`)
