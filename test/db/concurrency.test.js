import { Comment, defineEntity, errors, resource, Ticket, User } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { INTERNALS, createTicket, seeded, start, times, until } from '../support/app.js'

const Counter = defineEntity({
  name: 'Counter',
  fields: { value: z.int().default(0), label: z.string().optional() },
  unique: ['label'],
  access: { read: 'owner', create: 'user', update: 'owner', delete: 'owner' },
})

const { app, member, admin, login } = await start(t, { plugins: [resource(Counter)], onDisk: true })
const statuses = (responses) => responses.map(({ status }) => status).sort()

for (const path of ['/api/tickets', '/no-db/tickets']) {
  t.test(`racing updates at ${path}`, async (t) => {
    const url = `${path}/${(await member.rest('POST', path, { title: 'a' })).body.id}`
    const racers = await times(12, (index) =>
      member.rest('PATCH', url, { title: `${index}` }, { 'if-match': '"1"' }),
    )
    t.strictSame(statuses(racers), [200, ...Array(11).fill(412)], 'on one version, exactly one wins')
    t.strictSame((await member.rest('GET', url)).body, racers.find(({ status }) => status === 200).body)

    const changes = [
      { title: 'T' },
      { description: 'D' },
      { status: 'CLOSED' },
      { assigneeId: admin.user.id },
    ]
    t.strictSame(
      statuses(await times(60, (index) => member.rest('PATCH', url, changes[index % 4]))),
      Array(60).fill(200),
    )
    t.match(
      (await member.rest('GET', url)).body,
      Object.assign({ version: 62 }, ...changes),
      'without one, none is undone',
    )
  })
}

t.test('a comment that races the delete of its ticket is never an orphan', async (t) => {
  const random = seeded(3)
  const outcomes = new Set()
  const later = (work) => new Promise((resolve) => setTimeout(() => resolve(work()), random() * 40))
  for (let round = 0; round < 50; round += 1) {
    const { id } = await createTicket(member)
    const [deleted, comments] = await Promise.all([
      later(() => member.rest('DELETE', `/api/tickets/${id}`)),
      times(6, () => later(() => member.rest('POST', '/api/comments', { ticketId: id, body: 'x' }))),
    ])
    for (const { status } of [deleted, ...comments]) outcomes.add(status)
  }
  t.strictSame([...outcomes].filter((status) => status !== 400).sort(), [200, 201])
  t.strictSame((await member.rest('GET', '/api/comments')).body, [])
})

t.test('a steady stream of comments does not keep a ticket from being deleted', async (t) => {
  const { id } = await createTicket(member)
  let accepted = 0
  const commenting = times(8, async () => {
    while (
      accepted < 20_000 &&
      (await member.rest('POST', '/api/comments', { ticketId: id, body: 'x' })).status === 201
    )
      accepted += 1
  })
  await until(() => accepted > 50)
  t.equal((await member.rest('DELETE', `/api/tickets/${id}`)).status, 200)
  await commenting
  t.strictSame((await member.rest('GET', '/api/comments')).body, [])
})

t.test('a delete that has not seen a comment starts over and takes it too', async (t) => {
  const { id } = await createTicket(member)
  let runs = 0
  const deleted = await app.db.transaction(app.systemCtx(), async (tx) => {
    const result = await app.service(Ticket).delete(tx, id)
    if (++runs === 1)
      t.equal((await member.rest('POST', '/api/comments', { ticketId: id, body: 'x' })).status, 201)
    return result
  })
  t.strictSame([deleted.isOk(), runs, (await member.rest('GET', '/api/comments')).body], [true, 2, []])
})

t.test('transactions', async (t) => {
  const counters = app.service(Counter)
  const ctx = app.systemCtx()
  const { id } = (await counters.create(ctx, { label: 'first' })).value
  const add = (tx) =>
    counters.get(tx, id).andThen(({ value }) => counters.update(tx, id, { value: value + 1 }))
  const failures = {
    'an Err': [() => err(errors.forbidden()), 'FORBIDDEN'],
    'a throw': [() => JSON.parse('{'), 'INTERNAL'],
    'a failed write that is ignored': [
      (tx) => counters.create(tx, { label: 'first' }).orElse(() => ok()),
      'CONFLICT',
    ],
    'a failed inner transaction that is ignored': [
      (tx) => app.db.transaction(tx, () => err(errors.forbidden())).orElse(() => ok()),
      'INTERNAL',
    ],
  }
  for (const [name, [fail, code]] of Object.entries(failures)) {
    const result = await app.db.transaction(ctx, (tx) => add(tx).andThen(() => fail(tx)))
    t.strictSame(
      [result.error.code, (await counters.get(ctx, id)).value.value],
      [code, 0],
      `${name} rolls back`,
    )
  }
  const results = await times(16, () => app.db.transaction(ctx, add))
  t.strictSame(
    [results.every((result) => result.isOk()), (await counters.get(ctx, id)).value.value],
    [true, 16],
    'no increment is lost',
  )

  const leaked = await app.db.transaction(ctx, (tx) => ok(tx))
  t.equal((await add(leaked.value)).error.code, 'INTERNAL', 'an ended transaction takes no more work')
})

t.test('a transaction reads its own writes, and others do not until it commits', async (t) => {
  const [tickets, comments] = [app.service(Ticket), app.service(Comment)]
  const outcome = await app.db.transaction(app.systemCtx(), async (tx) => {
    const { id } = (await tickets.create(tx, { title: 'One' })).value
    const updated = (await tickets.update(tx, id, { title: 'Two' })).value
    const comment = (await comments.create(tx, { ticketId: id, body: 'x' })).value
    t.strictSame((await tickets.list(tx, { limit: 1 })).value.items, [updated])
    t.match((await app.db.query(tx, { text: 'SELECT * FROM comment', returns: z.unknown() })).value, [
      { id: comment.id, _key: undefined },
    ])
    t.equal((await member.rest('GET', `/api/tickets/${id}`)).status, 404)
    return tickets.delete(tx, id)
  })
  t.strictSame([outcome.value.version, (await member.rest('GET', '/api/comments')).body], [2, []])
})

t.test('concurrent requests share calls, and a failing write spares its neighbours', async (t) => {
  const count = async (work) => {
    const before = app[INTERNALS].database.calls
    return [await work(), app[INTERNALS].database.calls - before]
  }
  const [made, writes] = await count(() => times(64, () => member.rest('POST', '/api/counters', {})))
  const [, reads] = await count(() =>
    times(64, (index) => member.rest('GET', `/api/counters/${made[index].body.id}`)),
  )
  t.ok(writes <= 4 && reads <= 4, `64 creates took ${writes} calls, and 64 gets ${reads}`)

  const mixed = await times(20, (index) =>
    member.rest('POST', '/api/counters', { label: index % 5 ? `label ${index}` : 'contested' }),
  )
  t.strictSame(statuses(mixed), [...Array(17).fill(201), 409, 409, 409])
  t.ok(
    mixed.every(({ status, logs }) => logs[0].errors?.[0].code === (status === 409 ? 'CONFLICT' : undefined)),
    'each error is in its own line',
  )
})

t.test('commits that overlap give a unique value to one record, and keep the total right', async (t) => {
  const [counters, ctx, random] = [app.service(Counter), app.systemCtx(), seeded(11)]
  const total = async () => (await counters.count(ctx)).value
  const before = await total()
  const outcomes = await times(48, async () => {
    const seen = []
    for (let step = 0; step < 8; step += 1) {
      const result = await counters.create(ctx, { label: `race ${step} ${Math.floor(random() * 24)}` })
      seen.push(result.isOk() ? result.value.label : result.error.code)
    }
    return seen
  })
  const won = outcomes.flat().filter((outcome) => outcome !== 'CONFLICT')
  t.same(
    won.filter((label) => !label.startsWith('race')),
    [],
  )
  t.equal(new Set(won).size, won.length)
  t.equal(await total(), before + won.length)
})

t.test('under seeded load, no read is stale or goes to the wrong caller, and no write is lost', async (t) => {
  const users = await times(4, () => login())
  const records = await times(8, async (index) => {
    const owner = users[index % 4]
    return { owner, id: (await owner.rest('POST', '/api/counters', {})).body.id, acknowledged: 1 }
  })
  const faults = []
  await times(32, async (worker) => {
    const random = seeded(1000 + worker * 7919)
    const pick = (list) => list[Math.floor(random() * list.length)]
    for (let step = 0; step < 100; step += 1) {
      const [record, user, action] = [pick(records), pick(users), pick(['write', 'get', 'list'])]
      const floors = new Map(records.map(({ id, acknowledged }) => [id, acknowledged]))
      const url = `/api/counters/${record.id}`
      if (action === 'write') {
        const { body } = await record.owner.rest('PATCH', url, { value: step })
        record.acknowledged = Math.max(record.acknowledged, body.version)
        record.writes = (record.writes ?? 0) + 1
        continue
      }
      const { status, body } = await user.rest('GET', action === 'get' ? url : '/api/counters')
      const seen = status === 200 ? [body].flat() : []
      const expected = records.filter((each) => each.owner === user && (action === 'list' || each === record))
      if (`${seen.map(({ id }) => id).sort()}` !== `${expected.map(({ id }) => id).sort()}`)
        faults.push('wrong records')
      if (seen.some(({ id, version }) => version < floors.get(id))) faults.push('stale read')
    }
  })
  t.strictSame(faults, [])
  for (const { owner, id, writes } of records)
    t.equal((await owner.rest('GET', `/api/counters/${id}`)).body.version, writes + 1)
})

t.test('of two admins who demote each other, one stays', async (t) => {
  const admins = (await admin.rest('GET', '/api/users?role=ADMIN')).body
  const results = await Promise.all(
    admins.map(({ id }) => app.service(User).update(app.systemCtx(), id, { role: 'MEMBER' })),
  )
  t.strictSame(results.map((result) => result.error?.code ?? 'ok').sort(), ['CONFLICT', 'ok'])
})

t.test('calls that overlap a close end in an error, and the process lives', async (t) => {
  for (let round = 0; round < 15; round += 1) {
    const { app } = await start(t)
    const askUntilRefused = async () => {
      for (;;) {
        const answer = await app.db.query(app.systemCtx(), { text: 'RETURN 1', returns: z.unknown() })
        if (answer.isErr()) return answer.error.code
      }
    }
    const callers = Promise.all(Array.from({ length: 8 }, askUntilRefused))
    await app.close()
    t.strictSame([...new Set(await callers)], ['UNAVAILABLE'])
  }
})
