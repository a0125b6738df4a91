import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, existsSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { ROCKSDB_DEFAULTS } from '../dist/src/db/connection/engine-settings.js'
import { startServer, SURREAL } from '../test/support/server.js'

const here = (path) => fileURLToPath(new URL(path, import.meta.url))
const DUET = here('../dist/src/cli/main.js')

export const scratch = mkdtempSync(join(tmpdir(), 'duet-bench-'))
export const children = new Set()
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL')
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 })
})
process.on('SIGINT', () => process.exit(130))

const ENV = {
  ...ROCKSDB_DEFAULTS,
  NODE_ENV: 'production',
  JWT_SECRET: 'a secret for the benchmark and nothing else',
  ADMIN_PASSWORD: 'a bench password',
  RATE_LIMIT: '0',
  // Most measures repeat one request, which would then never reach the engine.
  CACHE_SIZE: '0',
}

// Duet sets this for itself. Its other flag only trades speed for memory.
const PEER_FLAGS = ['--no-allocation-site-pretenuring']

function launch(args, env, log = 'other') {
  const stdio = ['ignore', openSync(join(scratch, `${log}.log`), 'w'), 'inherit']
  const child = spawn(process.execPath, args, { cwd: scratch, env: { ...ENV, ...env }, stdio })
  children.add(child)
  child.ended = once(child, 'exit').then(([code]) => (children.delete(child), code))
  return child
}

export const runDuet = (args, folder, env) => launch([DUET, ...args], { DATA_DIR: folder, ...env })

/** Starts a SurrealDB server with a copy of the store. Gives the settings that lead to it. */
export async function moveToServer({ folder }) {
  if (!SURREAL) throw new Error('Put surreal on PATH, or run .ci/build-surreal')
  const [{ env }, file] = [await startServer(), join(scratch, 'to-server')]
  const settings = { ...env, JWT_SECRET: ENV.JWT_SECRET }
  const codes = [
    await runDuet(['backup', file], folder).ended,
    await launch([DUET, 'restore', file], settings).ended,
  ]
  if (codes.some(Boolean)) throw new Error('The store could not be moved')
  return settings
}

/** `tickets` is `plain` or `full`: see services.js. */
export async function seed(count, tickets = 'full', script = 'seed.js') {
  const folder = mkdtempSync(join(scratch, 'seed-'))
  if ((await launch([here(script), folder, count], { TICKETS: tickets }).ended) !== 0)
    throw new Error('Seeding failed')
  return { folder, tickets, ...JSON.parse(readFileSync(join(folder, 'seed.json'))) }
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  return port
}

const PEERS = { platformatic: 'platformatic/server.js', static: 'static.js' }

const argumentsFor = (kind, plugin, flags) =>
  kind === 'duet' || plugin
    ? [...flags, DUET, 'serve', '--plugin', here(plugin ?? 'services.js')]
    : [...PEER_FLAGS, here(PEERS[kind] ?? 'peer.js'), kind]

/** Starts a server, on its own copy of the store unless `inPlace`. The first word of its name says which. */
export async function start(
  name,
  { folder, token, tokens, tickets, plugin, env },
  inPlace = false,
  flags = [],
) {
  const DATA_DIR = inPlace ? folder : join(scratch, name.replace(/\W+/g, '-'))
  if (!inPlace) cpSync(folder, DATA_DIR, { recursive: true })
  const port = await freePort()
  const started = performance.now()
  const child = launch(
    argumentsFor(/^\w+/.exec(name)[0], plugin, flags),
    { DATA_DIR, PORT: port, TICKETS: tickets, ...env },
    name,
  )
  const answers = () =>
    fetch(`http://127.0.0.1:${port}/readyz`, { headers: { authorization: `Bearer ${token}` } }).catch(
      () => false,
    )
  while (!(await answers())) {
    if (child.exitCode !== null || performance.now() - started > 900_000)
      throw new Error(`${name} did not start`)
    await sleep(10)
  }
  return {
    name,
    port,
    token,
    tokens,
    child,
    startSeconds: (performance.now() - started) / 1000,
    stop: (signal) => (child.kill(signal), child.ended),
  }
}

export function residentMegabytes({ pid }) {
  try {
    return Number(execFileSync('ps', ['-o', 'rss=', '-p', pid])) / 1024
  } catch {
    return 0 // It has just ended.
  }
}

/** Linux keeps a process's highest figure. Elsewhere this is the present one. */
export function peakMegabytes(child) {
  if (!existsSync('/proc/self/status')) return residentMegabytes(child)
  try {
    return /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] / 1024
  } catch {
    return 0 // It has just ended.
  }
}

export const whole = (number) => Math.round(number).toLocaleString('en')

export const marked = (text, isMissed) => (isMissed ? `${text} **missed**` : text)

export function printTable(title, rows) {
  const columns = Object.keys(rows[0])
  const line = (cells) => console.log(`| ${cells.join(' | ')} |`)
  console.log(`\n${title}\n`)
  for (const cells of [columns, columns.map(() => '---'), ...rows.map(Object.values)]) line(cells)
}
