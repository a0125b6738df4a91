// See docs/performance.md. It exits with 1 on a wrong answer, and never because of a time.
import { cpus, totalmem } from 'node:os'
import { parseArgs } from 'node:util'
import { background } from './background.js'
import { compare } from './compare.js'
import { conduit } from './conduit.js'
import { consoleLists } from './console.js'
import { files } from './files.js'
import { limits } from './limits.js'
import { lists } from './lists.js'
import { questions } from './questions.js'
import { scale } from './scale.js'
import { onServer } from './server.js'
import { spreadsheets } from './spreadsheets.js'
import { stores } from './stores.js'
import { users } from './users.js'
import { writes } from './writes.js'

const text = (fallback) => ({ type: 'string', default: fallback })
const { values } = parseArgs({
  options: {
    smoke: { type: 'boolean' },
    platformatic: { type: 'boolean' },
    server: { type: 'boolean' },
    limits: { type: 'boolean' },
    lists: text(''),
    questions: text(''),
    conduit: text(''),
    console: text(''),
    scale: text(''),
    writes: text(''),
    stores: text(''),
    spreadsheets: text(''),
    background: text(''),
    files: text(''),
    users: text(''),
    only: text(''),
    rounds: text('5'),
    seconds: text('1'),
    soak: text('300'),
  },
})
const options = {
  tickets: 10_000,
  only: values.only,
  withPlatformatic: values.platformatic,
  rounds: Number(values.rounds),
  seconds: Number(values.seconds),
  soaks: values.soak.split(',').map(Number),
}

console.log(
  `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
)
if (values.smoke) {
  const brief = { ...options, tickets: 300, rounds: 1, seconds: 0.06, soaks: [0.5] }
  await compare(brief)
  await scale([brief.tickets], brief)
  await lists([600], brief)
  await questions([600], brief, ['0'])
  await conduit(600, brief)
  await writes([30, 300], brief)
  await stores(['300'], brief)
  await spreadsheets([300], brief, ['A unique field'])
  await background(300, brief)
  await files(5, brief, false)
  await users([300], brief)
  await limits()
} else if (values.users) {
  await users(values.users.split(',').map(Number), options)
} else if (values.files) {
  await files(Number(values.files), options)
} else if (values.background) {
  await background(Number(values.background), options)
} else if (values.spreadsheets) {
  await spreadsheets(
    values.spreadsheets.split(',').map(Number),
    options,
    values.only.split(',').filter(Boolean),
  )
} else if (values.stores) {
  await stores(values.stores.split(','), options)
} else if (values.writes) {
  await writes(values.writes.split(',').map(Number), options)
} else if (values.conduit) {
  await conduit(Number(values.conduit), options)
} else if (values.console) {
  await consoleLists(values.console.split(',').map(Number), options)
} else if (values.lists) {
  await lists(values.lists.split(',').map(Number), options)
} else if (values.questions) {
  await questions(values.questions.split(',').map(Number), options)
} else if (values.server) {
  await onServer(options)
} else if (values.limits) {
  await limits()
} else if (values.scale) {
  await scale(values.scale.split(',').map(Number), options)
} else {
  await compare(options)
}
// Sockets to a server are still open.
process.exit()
