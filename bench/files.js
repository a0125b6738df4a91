// The memory that a large file takes, and downloads against @fastify/static.
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { emptyBucket, needsBucket } from '../test/support/bucket.js'
import { median } from './load.js'
import { peakMegabytes, printTable, residentMegabytes, scratch, start, whole } from './servers.js'

const PIECE = randomBytes(100_000).fill(0, 0, 100)
const agent = new Agent({ keepAlive: true })

const asJson = (value) => [JSON.stringify(value)]
const bytesOf = (size) => Array.from({ length: size / PIECE.length }, () => PIECE)

async function send({ port, token }, path, body) {
  const headers = token && { authorization: `Bearer ${token}` }
  const sending = request({ host: '127.0.0.1', port, path, headers, agent, method: body ? 'POST' : 'GET' })
  const [[response]] = await Promise.all([once(sending, 'response'), pipeline(body ?? [], sending)])
  if (response.statusCode >= 300) throw new Error(`${path} gave ${response.statusCode}`)
  return response
}

async function store(server, size) {
  const { id } = await json(await send(server, '/api/clips/files?field=video', bytesOf(size)))
  return (await json(await send(server, '/api/clips', asJson({ video: id })))).video
}

async function fetchWhole(server, path, size, hash) {
  let count = 0
  for await (const piece of await send(server, path)) {
    count += piece.length
    hash?.update(piece)
  }
  if (count !== size) throw new Error(`${path} gave ${count} bytes`)
}

async function megabytesASecond(size, work) {
  const began = performance.now()
  const count = await work()
  return (count * size) / 1000 / (performance.now() - began)
}

/** Each connection fetches the file again and again, and at least once. */
const downloadRate = (server, path, size, connections, seconds) =>
  megabytesASecond(size, async () => {
    const deadline = performance.now() + seconds * 1000
    let count = 0
    const drive = async () => {
      do await fetchWhole(server, path, size).then(() => (count += 1))
      while (performance.now() < deadline)
    }
    await Promise.all(Array.from({ length: connections }, drive))
    return count
  })

async function withLargeFile(place, size, env) {
  const folder = join(scratch, `files-${place}`)
  const server = await start(
    'duet files',
    { folder, plugin: 'files-service.js', env: { CACHE_SIZE: '', ...env } },
    true,
  )
  const admin = { email: 'admin@example.com', password: 'a bench password' }
  Object.assign(server, await json(await send(server, '/api/login', asJson(admin))))
  const small = await store(server, PIECE.length)
  const before = residentMegabytes(server.child)
  let large
  const up = await megabytesASecond(size, async () => ((large = await store(server, size)), 1))
  const [sent, got] = [
    bytesOf(size).reduce((hash, piece) => hash.update(piece), createHash('sha1')),
    createHash('sha1'),
  ]
  await fetchWhole(server, large.url, size, got)
  if (sent.digest('hex') !== got.digest('hex')) throw new Error('The file has changed')
  const down = await downloadRate(server, large.url, size, 1, 0)
  const row = {
    Store: place,
    'Up, MB a second': whole(up),
    Down: whole(down),
    'Memory before, MB': whole(before),
    'More at the peak': whole(peakMegabytes(server.child) - before),
  }
  return { server, folder, row, small, large }
}

export async function files(megabytes, { rounds, seconds }, withBucket = !needsBucket.skip) {
  const { server, folder, row, small, large } = await withLargeFile('Folder', megabytes * 1e6)
  const peer = await start('static', { folder }, true)
  const rows = []
  for (const [{ id, url, size }, connections] of [
    [large, 1],
    [small, 16],
  ]) {
    const [own, others] = [[], []]
    // The first round is for V8.
    for (let round = 0; round <= rounds; round += 1) {
      own.push(await downloadRate(server, url, size, connections, seconds))
      others.push(await downloadRate(peer, `/${id.slice(-2)}/${id}`, size, connections, seconds))
    }
    const [duet, plain] = [own, others].map((rates) => median(rates.slice(1)))
    const name = `${size / 1e6} MB, on ${connections}`
    rows.push({
      'File, connections': name,
      Duet: whole(duet),
      '@fastify/static': whole(plain),
      Ratio: (duet / plain).toFixed(2),
    })
  }
  await Promise.all([server.stop(), peer.stop()])
  const bucket = withBucket && (await withLargeFile('Bucket', megabytes * 1e6, (await emptyBucket()).env))
  printTable(`A file of ${whole(megabytes)} MB`, bucket ? [row, bucket.row] : [row])
  printTable('Downloads, in MB a second', rows)
}
