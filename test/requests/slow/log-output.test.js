import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, existsSync, openSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { temporaryFolder, until } from '../../support/app.js'
import { DUET, freePort, serve } from '../../support/process.js'

const cwd = temporaryFolder()
// Each line has 100 kB, so that few requests fill the buffer.
writeFileSync(
  join(cwd, 'loud.mjs'),
  `export default async (app) => app.get('/loud', { config: { public: true } }, ({ id }) => (app.log.info({ id, text: 'x'.repeat(1e5) }, 'loud'), {}))`,
)
const args = [DUET, 'serve', '--plugin', join(cwd, 'loud.mjs')]

t.test('a reader that stalls stops nothing, and learns how many lines it has lost', async (t) => {
  const service = await serve(t, { args })
  const admin = await service.login()
  service.child.stdout.pause()
  let last
  for (let count = 0; count < 250; count += 1) last = await admin('GET', '/loud')
  const lost = Number(/^duet_log_lines_lost_total (\d+)/m.exec((await admin('GET', '/metrics')).body)[1])
  service.child.kill('SIGTERM')
  service.child.stdout.resume()
  t.match(await service.ended, { code: 0, stderr: /lines of the log are being lost/ })
  const lines = service.lines()
  const reported = lines
    .filter(({ msg }) => msg === 'log lines were lost')
    .reduce((sum, { count }) => sum + count, 0)
  t.ok(lost > 0 && reported >= lost, `${reported} lines`)
  t.ok(lines.some(({ req_id: id }) => id === last.headers.get('x-request-id')))
  t.equal(lines.at(-1).msg, 'stopped')
})

t.test(
  'nor does one that has gone, or a full disk',
  { skip: !existsSync('/dev/full') && 'no /dev/full' },
  async (t) => {
    for (const output of ['pipe', openSync('/dev/full', 'w')]) {
      const PORT = await freePort()
      const child = spawn(process.execPath, args, {
        cwd: temporaryFolder(),
        env: { PORT },
        stdio: ['ignore', output, 'ignore'],
      })
      t.teardown(() => child.kill('SIGKILL'))
      if (output === 'pipe') child.stdout.destroy()
      else closeSync(output)
      const isUp = () =>
        fetch(`http://127.0.0.1:${PORT}/loud`).then(
          ({ ok }) => ok,
          () => false,
        )
      await until(isUp)
      for (let count = 0; count < 3; count += 1) t.ok(await isUp())
      child.kill('SIGTERM')
      t.strictSame(await once(child, 'exit'), [0, null])
    }
  },
)
