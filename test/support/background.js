import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { temporaryFolder } from './app.js'
import { DUET, inProject, serve } from './process.js'

export const BACKGROUND_ARGS = [DUET, 'serve', '--plugin', inProject('test/fixtures/background-service.js')]

/** One store, and the lines that its jobs have noted. `start` gives a running instance, with an admin's client. */
export function backgroundStore(t, shared = {}) {
  const cwd = temporaryFolder()
  const env = { TRACE: join(cwd, 'trace'), WEBHOOK_ALLOW: '127.0.0.1', ...shared }
  writeFileSync(env.TRACE, '')
  let token
  return {
    cwd,
    env,
    trace: () => readFileSync(env.TRACE, 'utf8').split('\n').slice(0, -1),
    async start(more) {
      const service = await serve(t, { cwd, args: BACKGROUND_ARGS, env: { ...env, ...more } })
      token ??= (await service.login()).token
      const admin = service.as(token)
      const jobs = async (query = '') => (await admin('GET', `/api/system/jobs?${query}`)).body
      const enqueue = async (...all) => (await admin('POST', '/enqueue', all)).body
      return Object.assign(service, { admin, jobs, enqueue })
    },
  }
}
