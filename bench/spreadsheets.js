// Imports against single creates, and the memory of an export.
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { load } from './load.js'
import { peakMegabytes, printTable, runDuet, scratch, start, whole } from './servers.js'
import { TEXT } from './stores-service.js'

const ADMIN = { email: 'admin@example.com', password: 'a bench password' }
const KINDS = { Plain: {}, 'A unique field': { UNIQUE: 'true' }, 'With lists': { LISTED: 'true' } }

async function send({ port, token }, path, body, type = 'text/csv') {
  const response = await fetch(`http://127.0.0.1:${port}${path}`, {
    method: body ? 'POST' : 'GET',
    body,
    headers: { ...(token && { authorization: `Bearer ${token}` }), ...(body && { 'content-type': type }) },
  })
  if (!response.ok) throw new Error(`${path} gave ${await response.text()}`)
  return response
}

async function perSecond(count, work) {
  const began = performance.now()
  await work()
  return whole((count * 1000) / (performance.now() - began))
}

async function measure(kind, count, seconds) {
  const [folder, other, file] = ['imported', 'by-command', 'orders.csv'].map((name) => join(scratch, name))
  async function serve() {
    const server = await start(
      'duet sheets',
      { folder, plugin: 'stores-service.js', env: { CACHE_SIZE: '', ...KINDS[kind] } },
      true,
    )
    return {
      ...server,
      ...(await (await send(server, '/api/login', JSON.stringify(ADMIN), 'application/json')).json()),
    }
  }
  const csv = `title,text,price\n${Array.from({ length: count }, (_, n) => `Order ${n},"${TEXT}",${n % 97}\n`).join('')}`
  const importing = await serve()
  const imported = await perSecond(count, async () => {
    if ((await (await send(importing, '/api/orders/import', csv)).json()).created !== count)
      throw new Error('Rows are missing')
  })
  const importPeak = peakMegabytes(importing.child)
  await importing.stop()

  const server = await serve()
  const exported = await perSecond(count, async () => {
    if ((await (await send(server, '/api/orders/export')).text()).split('\n').length !== count + 2)
      throw new Error('Rows are missing')
  })
  const exportPeak = peakMegabytes(server.child)
  let made = 0
  const next = () => {
    const title = `Single ${(made += 1)}`
    return {
      path: '/api/orders',
      body: JSON.stringify({ title, text: TEXT, price: 7 }),
      texts: [title],
      check: ({ price }) => price === 7,
    }
  }
  // The first run is for V8.
  await load({ ...server, connections: 64, seconds, next })
  const { rate } = await load({ ...server, connections: 64, seconds: 2 * seconds, next })
  await server.stop()

  writeFileSync(file, csv)
  const byCommand = await perSecond(count, async () => {
    const args = ['import', 'Order', file, '--plugin', join(import.meta.dirname, 'stores-service.js')]
    if ((await runDuet(args, other, KINDS[kind]).ended) !== 0) throw new Error('duet import failed')
  })
  for (const each of [folder, other]) rmSync(each, { recursive: true })
  return {
    Rows: `${kind}: ${whole(count)}`,
    'Creates a second': whole(rate),
    'Imported a second': imported,
    'By the command': byCommand,
    'Exported a second': exported,
    'Peak of the import, MB': whole(importPeak),
    'Of the export': whole(exportPeak),
  }
}

export async function spreadsheets(sizes, { seconds }, kinds) {
  const rows = []
  for (const kind of kinds.length > 0 ? kinds : Object.keys(KINDS))
    for (const size of sizes) rows.push(await measure(kind, size, seconds))
  printTable('Import and export', rows)
}
