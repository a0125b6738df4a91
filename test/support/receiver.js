import { once } from 'node:events'
import { createServer } from 'node:http'

/** A webhook's receiver on loopback. `answer` gets each delivery and the response, and gives a status unless it answers itself. */
export async function startReceiver(t, answer = () => 204) {
  const receiver = { deliveries: [], answer }
  const server = createServer(async (request, response) => {
    const text = await request.toArray().then(
      (parts) => Buffer.concat(parts).toString(),
      () => undefined,
    )
    if (text === undefined) return
    const delivery = { text, headers: request.headers, ...JSON.parse(text) }
    receiver.deliveries.push(delivery)
    const status = await receiver.answer(delivery, response)
    if (status) response.writeHead(status).end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (server.close(), server.closeAllConnections()))
  const { port } = server.address()
  return Object.assign(receiver, { port, url: `http://127.0.0.1:${port}/hook` })
}
