import { createWriteStream, statSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { load, median } from './load.js'
import { peakMegabytes, printTable, residentMegabytes, runDuet, scratch, seed, start } from './servers.js'
import { pick, workloads } from './workloads.js'

const FILTERS = [
  [],
  ['status'],
  ['creatorId'],
  ['assigneeId'],
  ['status', 'creatorId'],
  ['status', 'assigneeId'],
  ['creatorId', 'assigneeId'],
  ['status', 'creatorId', 'assigneeId'],
]

/** Pages of 10 from the newer half, so that even the rarest combination fills one at every size. */
function pageRequest({ ids, users }, fields) {
  const filter = { status: 'CLOSED', creatorId: users[1], assigneeId: users[2] }
  const query = fields.map((field) => `&${field}=${filter[field]}`).join('')
  const after = ids[Math.floor((Math.random() * ids.length) / 2)]
  const check = (page) =>
    page.every((ticket) => ticket.id > after && fields.every((field) => ticket[field] === filter[field]))
  return { path: `/api/tickets?limit=10&after=${after}${query}`, texts: ['['], check }
}

async function pageTimes(server, data, seconds) {
  const times = FILTERS.map(() => [])
  for (let round = 0; round < 4; round += 1) {
    for (const [index, fields] of FILTERS.entries()) {
      const { p50 } = await load({
        ...server,
        connections: 1,
        seconds,
        next: () => pageRequest(data, fields),
      })
      if (round > 0) times[index].push(p50)
    }
  }
  return times.map(median)
}

async function watchMemory(child, work) {
  const samples = []
  let isDone = false
  const started = performance.now()
  work.finally(() => (isDone = true))
  do {
    samples.push(residentMegabytes(child))
    await Promise.race([sleep(250), work])
  } while (!isDone)
  return { samples, peak: Math.round(Math.max(...samples)), seconds: (performance.now() - started) / 1000 }
}

async function command(args, folder) {
  const child = runDuet(args, folder)
  const { peak, seconds } = await watchMemory(child, child.ended)
  if (child.exitCode !== 0) throw new Error(`duet ${args[0]} failed`)
  return `${seconds.toFixed(1)} s, ${peak} MB`
}

async function measureSize(count, { seconds, soak }) {
  const data = await seed(count)
  const figures = {}
  const file = join(scratch, 'backup')
  figures['`duet backup`'] = await command(['backup', file], data.folder)
  figures['Size of the backup'] = `${Math.round(statSync(file).size / 2 ** 20)} MB`
  figures['`duet restore`'] = await command(['restore', file], join(scratch, `restored-${count}`))

  const rebuilt = await start('duet', { ...data, folder: join(scratch, `restored-${count}`) }, true)
  figures['The start after it, which builds the lists'] =
    `${rebuilt.startSeconds.toFixed(1)} s, ${Math.round(peakMegabytes(rebuilt.child))} MB`
  await rebuilt.stop()

  const starts = []
  let server
  for (let run = 0; run < 3; run += 1) {
    await server?.stop()
    server = await start('duet', data, true)
    starts.push(server.startSeconds)
  }
  figures['Start to ready'] = `${median(starts).toFixed(2)} s`
  const download = fetch(`http://127.0.0.1:${server.port}/api/backup`, {
    headers: { authorization: `Bearer ${data.token}` },
  })
  const saved = await watchMemory(
    server.child,
    download.then(({ body }) => pipeline(body, createWriteStream(`${file}.live`))),
  )
  if (statSync(`${file}.live`).size !== statSync(file).size) throw new Error('The two backups differ')
  figures['`GET /api/backup`'] = `${saved.seconds.toFixed(1)} s, ${saved.peak} MB`
  const pages = await pageTimes(server, data, seconds / 3)
  for (const [index, fields] of FILTERS.entries())
    figures[`Page by ${fields.join(', ') || 'no filter'}`] = `${pages[index].toFixed(2)} ms`

  await server.stop()
  server = await start('duet', { ...data, env: { CACHE_SIZE: '' } }, true)
  const mix = workloads(data).filter(({ name }) => /random page|creator|9 gets/.test(name))
  const { samples, peak } = await watchMemory(
    server.child,
    load({ ...server, connections: 64, seconds: soak, next: () => pick(mix).next('duet') }),
  )
  const fifth = Math.ceil(samples.length / 5)
  const fifths = [0, 1, 2, 3, 4].map((part) =>
    Math.round(median(samples.slice(part * fifth, (part + 1) * fifth)) ?? samples.at(-1)),
  )
  figures['Time under load'] = `${soak} s`
  figures['Memory in each fifth of it'] = `${fifths.join(', ')} MB`
  figures['Peak memory'] = `${peak} MB`
  await server.stop('SIGKILL')
  server = await start('duet', data, true)
  figures['Start to ready after SIGKILL'] = `${server.startSeconds.toFixed(2)} s`
  await server.stop()
  return figures
}

export async function scale(sizes, options) {
  const columns = []
  for (const [index, count] of sizes.entries())
    columns.push([
      count.toLocaleString('en'),
      await measureSize(count, { ...options, soak: options.soaks[index] ?? options.soaks[0] }),
    ])
  const rows = Object.keys(columns[0][1]).map((name) => ({
    Tickets: name,
    ...Object.fromEntries(columns.map(([size, figures]) => [`${size} `, figures[name]])),
  }))
  printTable('Duet alone, as the store grows', rows)
}
