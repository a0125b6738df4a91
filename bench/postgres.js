import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { children, freePort } from './servers.js'

/** A new PostgreSQL server on loopback, with its default settings. It needs `pg_config` on PATH. */
export async function startPostgres() {
  const say = (...command) => String(execFileSync(command[0], command.slice(1))).trim()
  const programs = say('pg_config', '--bindir')
  const folder = mkdtempSync(join(tmpdir(), 'duet-bench-postgres-'))
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
  // It refuses to run as root.
  const user = process.getuid() === 0 && {
    uid: Number(say('id', '-u', 'nobody')),
    gid: Number(say('id', '-g', 'nobody')),
  }
  if (user) chownSync(folder, user.uid, user.gid)
  const options = { cwd: folder, ...user }

  execFileSync(join(programs, 'initdb'), ['-D', 'data', '-U', 'bench', '-A', 'trust'], {
    ...options,
    stdio: 'ignore',
  })
  const port = await freePort()
  const child = spawn(
    join(programs, 'postgres'),
    ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', folder],
    options,
  )
  children.add(child)
  await new Promise((resolve, reject) => {
    child.on('exit', () => reject(new Error('PostgreSQL did not start')))
    child.stderr.on('data', (text) => String(text).includes('ready to accept') && resolve())
  })
  return {
    url: `postgres://bench@127.0.0.1:${port}/postgres`,
    stop: () => (child.kill('SIGINT'), once(child, 'exit')),
  }
}
