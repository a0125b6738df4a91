// A small HTTP/1.1 client. It shares the cores with the server, so it does as little as checking the answers allows.
import { once } from 'node:events'
import { connect } from 'node:net'

const MAX_REQUESTS = 5_000_000
const PARSE_EVERY = 16

export const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))]

export const median = (values) => quantile(values, 0.5)

function toHttp({ path, body, method = 'POST' }, token) {
  const head = `${path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer ${token}\r\n`
  return body
    ? `${method} ${head}Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`
    : `GET ${head}\r\n`
}

/** Every answer must succeed and hold its expected text. One in 16 is also parsed and checked whole. */
function isRight(request, head, body, count) {
  if (
    !head.startsWith('HTTP/1.1 20') ||
    body.includes('"errors"') ||
    !request.texts.every((text) => body.includes(text)) ||
    (request.header && !head.toLowerCase().includes(request.header))
  )
    return false
  return count % PARSE_EVERY !== 0 || request.check(JSON.parse(body))
}

/** Keeps one request in flight on each connection. `next` gives the requests. */
export async function load({ port, token, tokens = [token], connections, seconds, next }) {
  const sockets = Array.from({ length: connections }, () =>
    connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1'),
  )
  await Promise.all(sockets.map((socket) => once(socket, 'connect')))
  const latencies = []
  let failures = 0
  const started = performance.now()
  const deadline = started + seconds * 1000

  const drive = (socket) =>
    new Promise((resolve, reject) => {
      let request, sentAt, received
      const send = () => {
        sentAt = performance.now()
        if (sentAt > deadline || latencies.length >= MAX_REQUESTS) return resolve(socket.destroy())
        request = next()
        received = ''
        socket.write(toHttp(request, tokens[Math.floor(Math.random() * tokens.length)]), 'latin1')
      }
      socket.on('error', reject).on('end', () => reject(new Error('The server closed a connection')))
      socket.setTimeout(30_000, () => reject(new Error('No answer in 30 seconds')))
      socket.on('data', (text) => {
        received += text
        const split = received.indexOf('\r\n\r\n')
        if (split < 0) return
        const head = received.slice(0, split)
        const length = /content-length: (\d+)/i.exec(head)?.[1]
        if (length ? received.length < split + 4 + Number(length) : !received.endsWith('\r\n0\r\n\r\n'))
          return
        const body = length
          ? received.slice(split + 4)
          : received.slice(split + 2).replace(/\r\n[0-9a-f]+\r\n(\r\n)?/g, '')
        const latency = performance.now() - sentAt
        if (isRight(request, head, body, latencies.length)) latencies.push(latency)
        else if (failures++ === 0)
          console.error(`Wrong answer to ${request.path} ${request.body ?? ''}:\n${received.slice(0, 600)}`)
        send()
      })
      send()
    })
  await Promise.all(sockets.map(drive))
  if (failures > 0)
    throw new Error(`${failures} of ${failures + latencies.length} answers were wrong or failed`)
  const rate = latencies.length / ((performance.now() - started) / 1000)
  return { rate, p50: median(latencies), p99: quantile(latencies, 0.99) }
}
