import { errors, Ticket } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { adding, Job } from '../../dist/src/jobs/rows.js'
import { readSchedule } from '../../dist/src/jobs/schedule.js'
import { prune } from '../../dist/src/jobs/upkeep.js'
import { idBoundary } from '../../dist/src/core/helpers/ids.js'
import reminders from '../../examples/dist/reminders.js'
import { countsCalls, INTERNALS, start, times, until } from '../support/app.js'

const TOMORROW = new Date(Date.now() + 86_400_000)

let behave = () => undefined
const jobs = {}
async function plugin(app) {
  const run = (ctx, input, call) => behave(input, call, ctx)
  jobs.plain = app.job({ name: 'plain', input: z.object({ n: z.int(), at: z.date().optional() }), run })
  jobs.flaky = app.job({ name: 'flaky', attempts: 3, retryDelay: 1000, run })
  jobs.hasty = app.job({ name: 'hasty', attempts: 1, timeout: 0.05, run })
  jobs.narrow = app.job({ name: 'narrow', input: z.json(), concurrency: 2, run })
  app.onChange(Ticket, (ctx, { after }) => {
    if (!after?.labels.includes('job')) return ok()
    const refusal = after.title === 'Refused' && errors.conflict({ reason: 'No' })
    return jobs.plain.enqueue(ctx, { n: 7 }).andThen(() => (refusal ? err(refusal) : ok()))
  })
}
const { app, admin, member, logs, runJobs } = await start(t, { plugins: [plugin], onDisk: true })
const ctx = app.systemCtx()
const add = async (job, ...rest) => (await job.enqueue(ctx, ...rest))._unsafeUnwrap().id
const read = async (id) => (await admin.rest('GET', `/api/system/jobs/${id}`)).body
const reaches = (id, state) => until(async () => (await read(id)).state === state)
const linesOf = (id) => logs.filter(({ msg, job_id }) => msg === 'job' && job_id === id)
function recording() {
  const seen = []
  behave = (input) => void seen.push(input)
  return seen
}

t.test('a job commits with its write, and its request tells the whole story', async (t) => {
  const seen = recording()
  t.equal((await member.rest('POST', '/api/tickets', { title: 'Refused', labels: ['job'] })).status, 409)
  const send = () =>
    member.rest('POST', '/api/tickets', { title: 'a', labels: ['job'] }, { 'idempotency-key': 'once' })
  const [{ body, headers }] = [await send(), await send()]
  await runJobs()
  t.strictSame(seen, [{ n: 7 }])
  const story = (await admin.rest('GET', `/api/requests/${headers['x-request-id']}`)).body
  t.strictSame(story.changes, [{ entity: 'Ticket', id: body.id, kind: 'created', version: 1 }])
  t.match(story.jobs, [{ name: 'plain', state: 'done', attempts: 1, error: null }])
  const [line, ...others] = linesOf(story.jobs[0].id)
  t.match(line, {
    job: 'plain',
    attempt: 1,
    duration_ms: Number,
    parent_req_id: headers['x-request-id'],
    level: 30,
  })
  t.strictSame([others, line.status], [[], undefined])
  t.match((await admin.rest('GET', `/api/requests/${line.req_id}`)).body, { msg: 'job', job: 'plain' })
})

t.test('it runs by itself at its time, in order, and with its input as given', async (t) => {
  const seen = recording()
  const later = await add(jobs.plain, { n: 0, at: TOMORROW }, { runAt: TOMORROW })
  const soon = await add(jobs.plain, { n: 3 }, { runAt: new Date(Date.now() + 300) })
  await app.db.transaction(ctx, (tx) =>
    jobs.plain.enqueue(tx, { n: 1 }).andThen(() => jobs.plain.enqueue(tx, { n: 2 })),
  )
  await reaches(soon, 'done')
  const [{ at }, { runAt }] = [(await read(soon)).log[0], await read(soon)]
  t.ok(at >= runAt)
  t.strictSame(
    seen.map(({ n }) => n).filter((n) => n !== 3),
    [1, 2],
  )
  t.equal((await read(later)).state, 'waiting')
  await runJobs()
  t.strictSame(seen.at(-1), { n: 0, at: TOMORROW })
})

t.test('a failure is tried again after a delay that doubles, and then by an admin', async (t) => {
  const failures = [
    () => Promise.reject(new Error('down')),
    () => err(errors.conflict({ reason: 'taken' })),
    () => [ok(), err(errors.forbidden())],
  ]
  behave = (_input, { attempt }) => failures[attempt - 1]()
  const id = await add(jobs.flaky)
  await until(async () => (await read(id)).error)
  const delays = []
  for (const error of ['INTERNAL: down', 'CONFLICT: taken']) {
    const job = await read(id)
    t.match(job, { state: 'waiting', error })
    delays.push(Math.round((Date.parse(job.runAt) - Date.parse(job.log[0].at)) / 1e5))
    await runJobs()
  }
  t.strictSame(delays, [10, 20])
  t.match((await admin.rest('GET', '/api/system/jobs?state=failed&name=flaky')).body, [
    { id, attempts: 3, error: 'FORBIDDEN' },
  ])
  t.match(linesOf(id), [
    { level: 50, errors: [{ cause: { message: 'down', stack: String } }] },
    { attempt: 2 },
    { attempt: 3 },
  ])

  behave = () => ({ any: 'value' })
  t.equal((await admin.rest('POST', `/api/system/jobs/${id}/retry`)).status, 200)
  await reaches(id, 'done')
  t.equal((await admin.rest('POST', `/api/system/jobs/${id}/retry`)).status, 409)
  t.equal(
    (await admin.graphql(`mutation { deleteSystemJob(id: "${id}") { name } }`)).data.deleteSystemJob.name,
    'flaky',
  )
  t.equal((await read(id)).code, 'NOT_FOUND')
  for (const [method, path] of [
    ['GET', ''],
    ['GET', `/${id}`],
    ['POST', `/${id}/retry`],
    ['DELETE', `/${id}`],
  ])
    t.equal((await member.rest(method, `/api/system/jobs${path}`)).status, 403)
})

t.test('a timeout fails the attempt and fires its signal', async (t) => {
  let signal
  behave = (_input, call) => new Promise(() => (signal = call.signal))
  const id = await add(jobs.hasty)
  await reaches(id, 'failed')
  t.match([(await read(id)).error, signal.aborted], ['timeout of 0.05 s', true])
})

t.test('one job waits for each key, whoever races', async (t) => {
  const seen = recording()
  const once = (inside) => jobs.plain.enqueue(inside, { n: 1 }, { key: 'k', runAt: TOMORROW })
  const answers = await times(12, (n) =>
    n % 2 ? once(ctx) : app.db.transaction(ctx, (tx) => once(tx).andThen(() => once(tx))),
  )
  const ids = new Set(answers.map((answer) => answer._unsafeUnwrap().id))
  t.equal(ids.size, 1)
  await runJobs()
  t.notOk(ids.has(await add(jobs.plain, { n: 2 }, { key: 'k' })))
  await runJobs()
  t.strictSame(seen, [{ n: 1 }, { n: 2 }])
})

t.test('no more run at once than declared, and each runs once', async (t) => {
  let [running, most] = [0, 0]
  const seen = []
  behave = async (n) => {
    most = Math.max(most, (running += 1))
    seen.push(await new Promise((resolve) => setImmediate(resolve, n)))
    running -= 1
  }
  await times(120, (n) => add(jobs.narrow, n))
  await until(() => seen.length >= 120)
  t.strictSame([most, new Set(seen).size], [2, 120])
  const first = await admin.rest('GET', '/api/system/jobs?name=narrow&limit=100')
  t.equal((await admin.rest('GET', /<(.*)>/.exec(first.headers.link)[1])).body.length, 20)
})

t.test('an attempt that has lost its lease records nothing', async (t) => {
  let finish
  behave = () => new Promise((resolve) => (finish = resolve))
  const id = await add(jobs.flaky)
  await until(() => finish)
  t.equal((await admin.rest('DELETE', `/api/system/jobs/${id}`)).status, 409)
  const text =
    "UPDATE type::record('_job', $id) SET lease = 'another', leaseEnd = time::now() + 1h, version += 1"
  t.ok((await app.db.query(ctx, { text, params: { id }, returns: z.unknown() })).isOk())
  finish()
  t.match(await until(() => linesOf(id)[0]), { errors: [{ reason: 'lost its lease' }] })
  t.match(await read(id), { state: 'running', log: { length: 0 } })
})

t.test('an unknown name waits, shows in the metrics, and old jobs are pruned', async (t) => {
  const { store } = app[INTERNALS].jobs.worker
  const aged = (state, days) => {
    const time = Date.now() - days * 86_400_000
    const id = idBoundary(time).padEnd(28, state === 'done' ? '1' : '2')
    return adding({ id, name: 'newer', state, updatedAt: new Date(time).toISOString() })
  }
  const waiting = adding({ name: 'newer', runAt: new Date(Date.now() - 100_000) })
  await store.write([
    ...waiting,
    ...aged('done', 6),
    ...aged('done', 8),
    ...aged('failed', 29),
    ...aged('failed', 31),
  ])
  await runJobs()
  await prune(store, () => false)
  const left = await store.page(Job, { where: { name: 'newer' }, limit: 10 })
  t.strictSame(
    left.map(({ state }) => state),
    ['waiting', 'done', 'failed'],
  )
  const { body } = await admin.rest('GET', '/metrics')
  for (const line of [
    /^duet_jobs\{state="waiting"} 1$/m,
    /^duet_job_wait_seconds\{name="newer"} 1\d\d/m,
    /^duet_job_attempts_total\{name="flaky",outcome="failed"} 4$/m,
  ])
    t.match(body, line)
})

t.test('bad input and bad definitions are refused by name', async (t) => {
  for (const [answer, words] of [
    [jobs.plain.enqueue(ctx, { n: 'one' }), 'expected number'],
    [jobs.plain.enqueue(ctx, { n: 1, m: 1 }), 'Unknown'],
    [jobs.plain.enqueue(ctx, { n: 1 }, { delay: 5 }), 'Unknown option'],
    [jobs.plain.enqueue(ctx, { n: 1 }, { runAt: new Date('never') }), 'valid Date'],
    [jobs.flaky.enqueue(ctx, { n: 1 }), 'declares no input'],
    [jobs.narrow.enqueue(ctx, 'x'.repeat(2 ** 18)), 'at most 256 KiB'],
  ])
    t.match((await answer).error?.issues[0].message, words)
  t.match(
    (await app.mail.send(ctx, { to: 'a@example.com', subject: '', text: '' })).error.cause.message,
    'SMTP_URL',
  )
  for (const [spec, words] of [
    [{ retries: 3 }, 'unknown option "retries"'],
    [{ name: 'plain' }, 'another job has this name'],
    [{ name: 'duet.mine' }, "Duet's own"],
    [{ cron: '61 * * * *' }, 'job(a).cron'],
    [{ cron: '0 0 30 2 *' }, 'no day has this time'],
    [{ cron: '* * * * *', timeZone: 'Berlin' }, 'time zone'],
    [{ timeZone: 'UTC' }, 'needs "cron"'],
    [{ cron: '* * * * *', input: z.int() }, 'leave out "input"'],
  ])
    t.throws(() => app.job({ name: 'a', run() {}, ...spec }), { message: words })
})

t.test('a schedule is right across daylight saving', async (t) => {
  const next = (cron, from, count) => {
    const [schedule, found] = [readSchedule('', cron, 'Europe/Berlin'), [new Date(from)]]
    while (found.length <= count) found.push(schedule.nextAfter(+found.at(-1)))
    return found.slice(1).map((time) => time.toISOString().slice(5, 16))
  }
  t.strictSame(next('30 2 * * *', '2027-03-27T00:00Z', 3), ['03-27T01:30', '03-28T01:00', '03-29T00:30'])
  t.strictSame(next('30 2 * * *', '2027-10-30T12:00Z', 2), ['10-31T00:30', '11-01T01:30'])
  t.strictSame(next('0 * * * *', '2027-10-30T23:30Z', 3), ['10-31T00:00', '10-31T01:00', '10-31T02:00'])
})

t.test('a schedule has one job at a time, and goes on after a failure or a delete', async (t) => {
  let finish
  const ticking = async (app) =>
    app.job({ name: 'tick', cron: '* * * * * *', run: () => new Promise((resolve) => (finish = resolve)) })
  const yearly = async (app) => app.job({ name: 'yearly', cron: '0 0 1 1 *', run() {} })
  const { admin } = await start(t, { plugins: [ticking, yearly] })
  const all = async (name) => (await admin.rest('GET', `/api/system/jobs?name=${name}`)).body
  await until(() => finish)
  const began = Date.now()
  await until(() => Date.now() - began > 2100)
  t.match(await all('tick'), { length: 1, 0: { state: 'running' } })
  finish(err(errors.conflict({ reason: 'No' })))
  const [next, failed] = await until(async () => (await all('tick')).length === 2 && all('tick'))
  t.ok(failed.state === 'failed' && Date.parse(next.runAt) > began + 2000, 'the missed times are left out')
  const [first] = await all('yearly')
  await admin.rest('DELETE', `/api/system/jobs/${first.id}`)
  t.equal(parseInt((await all('yearly'))[0].runAt), parseInt(first.runAt) + 1)
  setInterval(() => finish(), 20).unref()
})

t.test('the example sends its mail as a job, and with JOBS=false only when asked', async (t) => {
  const { admin, member, mails, runJobs } = await start(t, { plugins: [reminders], mail: true, jobs: false })
  await member.rest('POST', '/api/loans', { title: 'Dune', email: 'Ada@example.com', dueAt: new Date(0) })
  t.strictSame(await mails(), [])
  await runJobs()
  t.match(await mails(), { length: 1, 0: { to: 'Ada@example.com', subject: 'Due today', text: 'Dune' } })
  await runJobs()
  t.match((await mails())[1], { subject: 'Loans', text: '1' })
  const [{ id }] = (await admin.rest('GET', '/api/system/jobs?name=duet.mail')).body
  t.equal((await admin.rest('GET', `/api/system/jobs/${id}`)).body.input, null)
})

t.test('an app that has no jobs makes no call for them', countsCalls, async (t) => {
  const { app, admin } = await start(t)
  const { database } = app[INTERNALS]
  const before = database.calls
  await admin.rest('GET', '/metrics')
  t.equal(database.calls, before)
})
