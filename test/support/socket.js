import { once } from 'node:events'
import { connect } from 'node:net'
import { createClient } from 'graphql-ws'
import { WebSocket } from 'ws'
import { until } from './app.js'

const socketUrl = (url) => `${url.replace('http', 'ws')}/graphql`

/** The real graphql-ws client. */
export function wsClient(t, url, token) {
  const client = createClient({
    url: socketUrl(url),
    webSocketImpl: WebSocket,
    retryAttempts: 0,
    lazy: false,
    onNonLazyError() {},
    connectionParams: token && { authorization: `Bearer ${token}` },
  })
  t.teardown(() => client.dispose().catch(() => {}))
  client.collect = (query, variables) => {
    const seen = { results: [] }
    seen.stop = client.subscribe(
      { query, variables },
      {
        next: (result) => seen.results.push(result),
        error: (error) => (seen.error = error),
        complete: () => (seen.done = true),
      },
    )
    return seen
  }
  client.once = async (query, variables) => {
    const seen = client.collect(query, variables)
    await until(() => seen.done || seen.error)
    return seen.error ? { errors: seen.error } : seen.results[0]
  }
  return client
}

/** A socket that speaks the protocol by hand. */
export async function rawSocket(t, url, { headers, init } = {}) {
  const socket = new WebSocket(socketUrl(url), 'graphql-transport-ws', { headers })
  t.teardown(() => socket.terminate())
  socket.messages = []
  socket.on('message', (data, isBinary) =>
    socket.messages.push({ ...JSON.parse(data), ...(isBinary && { isBinary }) }),
  )
  socket.on('close', (code, reason) => (socket.ending = { code, reason: String(reason) }))
  socket.say = (message) => socket.send(JSON.stringify(message))
  await once(socket, 'open')
  socket.say({ type: 'connection_init', payload: init })
  await until(() => socket.messages.length > 0 || socket.ending)
  return socket
}

export const handshake = (path) =>
  `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n` +
  `Sec-WebSocket-Key: ${'A'.repeat(22)}==\r\n\r\n`

/** Sends bytes as they are. `answer` is all that came back once the connection has closed. */
export function rawHttp(url, text) {
  const socket = connect(new URL(url).port, '127.0.0.1')
  let received = ''
  socket.setEncoding('utf8').on('data', (chunk) => (received += chunk))
  socket.on('error', () => {}).write(text)
  const answer = new Promise((resolve) => socket.on('close', resolve)).then(() => ({
    status: Number(received.slice(9, 12)),
    id: /x-request-id: (\S+)/i.exec(received)?.[1],
    text: received.slice(received.indexOf('\r\n\r\n') + 4),
  }))
  return { socket, answer }
}
