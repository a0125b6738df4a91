import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { createServer } from 'node:net'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { bearer, temporaryFolder, until } from './app.js'

export const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url))

export const DUET = inProject('dist/src/cli/main.js')

export const ADMIN = { email: 'admin@example.com', password: 'a test password' }

export const findProgram = (...names) =>
  [...process.env.PATH.split(delimiter), '/usr/sbin']
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find(existsSync)

/** The options of a test that needs a program. In CI a missing one fails the test. */
export const skipWithout = (found, what) => ({ skip: !found && !process.env.CI && `no ${what}` })

/** For a service that must know its URL before it listens. */
export async function freePort() {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** Runs Node in a folder of its own, with only the environment given. */
export function launch(args, { env, cwd = temporaryFolder(), ...options } = {}) {
  const child = spawn(process.execPath, args, {
    cwd,
    env: { PORT: '0', CACHE_SIZE: process.env.TEST_CACHE_SIZE, ...env },
    ...options,
  })
  const run = { child, cwd, stdout: '', stderr: '' }
  child.stdout.setEncoding('utf8').on('data', (text) => (run.stdout += text))
  child.stderr.setEncoding('utf8').on('data', (text) => (run.stderr += text))
  run.ended = once(child, 'close').then(([code]) => Object.assign(run, { code }))
  run.lines = () =>
    run.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
  run.stop = (signal = 'SIGTERM') => (child.kill(signal), run.ended)
  return run
}

export const duet = (args, options) => launch([DUET, ...args], options).ended

export function httpClient(url, token) {
  return async (method, path, body, headers) => {
    const response = await fetch(url + path, {
      method,
      headers: {
        ...(token && bearer(token)),
        ...(body && { 'content-type': 'application/json' }),
        ...headers,
      },
      body: body && JSON.stringify(body),
    })
    const text = await response.text()
    const isJson = /[/+]json/.test(response.headers.get('content-type'))
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text }
  }
}

/** A running service. It is killed when the test ends, if it still lives. */
export async function serve(t, { args = [DUET, 'serve'], env, ...options } = {}) {
  const run = launch(args, { env: { ADMIN_PASSWORD: ADMIN.password, RATE_LIMIT: '0', ...env }, ...options })
  t.teardown(() => run.stop('SIGKILL'))
  run.url = await until(() => {
    if (run.code !== undefined) throw new Error(`The service did not start: ${run.stderr}`)
    return /listening at (http:\/\/127[\d.:]+)/.exec(run.stdout)?.[1]
  }, 60_000)
  run.as = (token) => Object.assign(httpClient(run.url, token), { token })
  run.login = async (account = ADMIN) => run.as((await run.as()('POST', '/api/login', account)).body.token)
  return run
}

export async function listAll(client, path, query = '') {
  const records = []
  for (let next = `${path}?limit=200&${query}`; next;) {
    const page = await client('GET', next)
    records.push(...page.body)
    next = /<(.*)>/.exec(page.headers.get('link'))?.[1]
  }
  return records
}
