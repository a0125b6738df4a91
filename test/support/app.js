import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { tickets } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'

/** Whether `start` puts its apps on a real server. */
const ON_SERVER = process.env.TEST_ON_SERVER === 'true'

/** The options of an assertion on the number of database calls. */
export const countsCalls = { skip: ON_SERVER && 'reads of the feed count too' }

let server

async function onServer({ dataDir, env }) {
  server ??= import('./server.js').then(({ startServer }) => startServer())
  const DB_DATABASE = dataDir ? basename(dataDir) : randomUUID()
  return { dbUrl: undefined, env: { ...(await server).env, DB_DATABASE, ...env } }
}

/** The ticket service with further plugins, and three users. It closes with the test. */
export async function start(t, { plugins = [], ...options } = {}) {
  const duet = await createTestApp({
    plugins: [tickets, ...plugins],
    cacheSize: process.env.TEST_CACHE_SIZE,
    // No test looks up a name, not even that of an example.
    resolveHost: () => Promise.reject(new Error('No such name')),
    ...options,
    ...(ON_SERVER && (await onServer(options))),
  })
  t.teardown(() => duet.close())
  const [admin, member, other] = await Promise.all([duet.login('ADMIN'), duet.login(), duet.login()])
  return { ...duet, admin, member, other }
}

export const INTERNALS = Symbol.for('fastify-duet')

export const listen = (app) => app.listen({ host: '127.0.0.1', port: 0 })

export const bearer = (token) => ({ authorization: `Bearer ${token}` })

export const codesOf = (response) => response.errors?.map((error) => error.extensions.code) ?? []

export const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)))

export const createTicket = async (client, fields) =>
  (await client.rest('POST', '/api/tickets', { title: 'A ticket', ...fields })).body

/** Waits until `read` gives something truthy, and gives that. */
export async function until(read, timeout = 20_000) {
  for (const deadline = performance.now() + timeout; ; await sleep(10)) {
    const value = await read()
    if (value) return value
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${read}`)
  }
}

const folders = []
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })))

export function temporaryFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'duet-test-')))
  return folders.at(-1)
}

/** Numbers from 0 up to 1 that are the same in every run. */
export function seeded(seed) {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647
}

/** Runs a request often enough to be compiled, and checks every answer. */
export async function beforeAndAfterCompiling(check) {
  for (let run = 0; run < 7; run += 1) await check(run)
}
