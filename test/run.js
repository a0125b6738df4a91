// Runs test files, two at a time: `node test/run.js [quick] [slow] [server] [bucket] [clients] [FILE]...`. With none, the quick ones.
// Each gets a plain Node process, since the loaders of tap's own runner cost more than most files do.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync, statSync } from 'node:fs'
import { join, relative } from 'node:path'
import { needsBucket } from './support/bucket.js'
import { needsServer } from './support/server.js'

const JOBS = 2
const TIMEOUT_SECONDS = 480

const ON_SERVER = [
  'tickets',
  'lists',
  'lists/slow/joined-model.test.js',
  'writes',
  'background',
  'files/records.test.js',
  'spreadsheets/import.test.js',
  'accounts/rules.test.js',
  'graphql/subscriptions.test.js',
  'requests/idempotency.test.js',
]

/** Quick files run again with one of these after their name. */
const REPEATS = [
  { mark: ' on a server', env: { TEST_ON_SERVER: 'true' }, ...needsServer },
  { mark: ' on a bucket', env: { TEST_ON_BUCKET: 'true' }, ...needsBucket },
]

const inside = (folder) => readdirSync(folder).map((name) => join(folder, name))
const testsIn = (folder) =>
  existsSync(folder) ? inside(folder).filter((file) => file.endsWith('.test.js')) : []

const root = relative('.', import.meta.dirname) || '.'
const subjects = inside(root).filter((path) => statSync(path).isDirectory())
const groups = new Map([
  ['quick', subjects.flatMap(testsIn)],
  ['slow', subjects.flatMap((subject) => testsIn(join(subject, 'slow')))],
  [
    'server',
    ON_SERVER.flatMap((path) => (path.endsWith('.js') ? join(root, path) : testsIn(join(root, path)))).map(
      (file) => file + REPEATS[0].mark,
    ),
  ],
  ['bucket', ['records', 'transfer'].map((name) => join(root, `files/${name}.test.js${REPEATS[1].mark}`))],
  ['clients', testsIn(join(root, 'clients/suite'))],
])

const totals = { passed: 0, failed: 0 }

async function run(file) {
  const began = performance.now()
  const repeat = REPEATS.find(({ mark }) => file.endsWith(mark))
  if (repeat?.skip) return console.log(`     skipped ${file}: ${repeat.skip}`)
  const child = spawn(process.execPath, [file.replace(repeat?.mark ?? '', '')], {
    env: {
      ...repeat?.env,
      ...process.env,
      TAP_TIMEOUT: String(TIMEOUT_SECONDS),
    },
    stdio: ['ignore', 'pipe', 'pipe'],
    // tap's own timeout comes first and says more, but cannot end a process that is stuck.
    timeout: (TIMEOUT_SECONDS + 10) * 1000,
    killSignal: 'SIGKILL',
  })
  const output = { stdout: '', stderr: '' }
  for (const name in output) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text))
  const [code, signal] = await once(child, 'close')

  // tap ends with a line such as: # { total: 9, pass: 8, fail: 1 }
  const summary = output.stdout.match(/^# \{ total: .*/gm)?.at(-1)
  const count = (name) => Number(summary?.match(`${name}: (\\d+)`)?.[1] ?? 0)
  // A file that crashes or stops early may have no failed assertion.
  const failed = count('fail') || (code === 0 && summary ? 0 : 1)
  totals.passed += count('pass')
  totals.failed += failed

  const seconds = ((performance.now() - began) / 1000).toFixed(1)
  console.log(`${failed ? 'FAIL' : 'ok  '} ${file} (${count('pass')} passed, ${seconds} s)`)
  for (const [, name, reason] of output.stdout.matchAll(/^ *ok \d+ - (.*) # SKIP(.*)/gm))
    console.log(`     skipped "${name}":${reason}`)
  if (!failed) return
  console.log(
    `${output.stdout.replace(/^ *ok \d+.*\n/gm, '')}${output.stderr}It ended with ${signal ?? code}.`,
  )
}

const names = process.argv.length > 2 ? process.argv.slice(2) : ['quick']
const waiting = names.flatMap((name) => groups.get(name) ?? name)
await Promise.all(
  Array.from({ length: JOBS }, async () => {
    while (waiting.length > 0) await run(waiting.shift())
  }),
)
console.log(`${totals.passed} passed, ${totals.failed} failed`)
process.exitCode = totals.failed > 0 ? 1 : 0
