// Every address here is a receiver of the test's own, or is refused before any connection.
import { defineEntity, reference, resource, via } from 'fastify-duet'
import { Webhook } from 'standardwebhooks'
import t from 'tap'
import { z } from 'zod'
import { guardedResolver } from '../../dist/src/webhooks/addresses.js'
import { createTicket, start, times, until } from '../support/app.js'
import { startReceiver } from '../support/receiver.js'

const HOOKS = '/api/system/webhooks'

const Order = defineEntity({
  name: 'Order',
  fields: { pin: z.string().default('1234'), cost: z.int().default(5), margin: z.int().default(2) },
  writeOnly: ['pin'],
  hidden: ['cost'],
  visible: { margin: (user) => user.role === 'ADMIN' },
  access: { read: 'owner', create: 'user', update: 'owner', delete: 'owner' },
})
const OrderLine = defineEntity({
  name: 'OrderLine',
  fields: { orderId: reference(Order, { onDelete: 'cascade' }) },
  access: { read: via('orderId'), create: via('orderId') },
})

const names = new Map()
const resolveHost = async (host) => {
  if (!names.has(host)) throw new Error('No such name')
  return names.get(host).map((address) => ({ address, family: 4 }))
}
const { admin, member, other, login, logs, runJobs } = await start(t, {
  plugins: [resource(Order), resource(OrderLine)],
  webhookAllow: ['127.0.0.1'],
  resolveHost,
  onDisk: true,
})

async function hook(t, answer, values, maker = admin) {
  const receiver = await startReceiver(t, answer)
  const { body } = await maker.rest('POST', HOOKS, {
    url: receiver.url,
    events: ['ticket.*'],
    ...values?.(receiver),
  })
  const path = `${HOOKS}/${body.id}`
  t.teardown(() => admin.rest('DELETE', path))
  const read = async (tail = '') => (await admin.rest('GET', path + tail)).body
  return Object.assign(receiver, {
    secret: body.secret,
    path,
    read,
    types: () => receiver.deliveries.map(({ type }) => type),
  })
}

t.test('a delivery passes the verifier, and the secret is shown once', async (t) => {
  const receiver = await hook(t, undefined, () => ({ events: ['ticket.created', 'comment.*'] }))
  const { body: ticket, headers } = await member.rest('POST', '/api/tickets', { title: 'Größe ✓' })
  await member.rest('PATCH', `/api/tickets/${ticket.id}`, { title: 'b' })
  await member.rest('POST', '/api/batch', [
    { method: 'POST', url: '/api/tickets', body: { title: 'undone' } },
    { method: 'POST', url: '/api/tickets', body: {} },
  ])
  await runJobs()
  const [delivery, ...others] = receiver.deliveries
  const verified = new Webhook(receiver.secret).verify(delivery.text, delivery.headers)
  t.strictSame(
    [{ ...verified, timestamp: Date.parse(verified.timestamp) > 0 }, others],
    [{ type: 'ticket.created', timestamp: true, data: ticket }, []],
  )
  t.match(await receiver.read('/deliveries'), [
    { id: delivery.headers['webhook-id'], status: 204, attempt: 1, error: null },
  ])
  const story = (await admin.rest('GET', `/api/requests/${headers['x-request-id']}`)).body
  t.match(story.jobs, [{ label: 'ticket.created', state: 'done' }])
  const shown = [await receiver.read(), (await admin.rest('GET', HOOKS)).body, story, logs]
  t.notMatch(JSON.stringify(shown), receiver.secret.slice(6, 30))
  t.match((await admin.graphql('{ systemWebhooks { enabled } }')).data, {
    systemWebhooks: [{ enabled: true }],
  })
})

t.test("it has what its user may read, also of a delete's cascade", async (t) => {
  const receiver = await hook(t, undefined, () => ({ events: ['*'], userId: member.user.id }))
  for (const client of [other, member]) {
    const { id } = (await client.rest('POST', '/api/orders', {})).body
    await client.rest('POST', '/api/order-lines', { orderId: id })
    await runJobs()
    await client.rest('DELETE', `/api/orders/${id}`)
  }
  await runJobs()
  t.strictSame(receiver.types().sort(), [
    'order.created',
    'order.deleted',
    'orderLine.created',
    'orderLine.deleted',
  ])
  const { data } = receiver.deliveries[0]
  t.strictSame(
    [data.creatorId, data.margin, 'pin' in data, 'cost' in data],
    [member.user.id, null, false, false],
  )
  t.equal((await receiver.read('/deliveries')).length, 4)
})

t.test("one record's events wait for each other, and hold up nothing else", async (t) => {
  let isDown = true
  const slow = await hook(t, () => new Promise(() => {}))
  const receiver = await hook(t, ({ data }) => (isDown && data.title === 'stuck' ? 500 : 200))
  const versionsOf = ({ id }) =>
    receiver.deliveries
      .filter(({ data }) => data.id === id)
      .map(({ type, data }) => data.version + (type === 'ticket.deleted' ? 1 : 0))
  const [stuck, free] = [await createTicket(member, { title: 'stuck' }), await createTicket(member)]
  for (const { id } of [stuck, free]) {
    await times(12, (n) => member.rest('PATCH', `/api/tickets/${id}`, { description: `${n}` }))
    await member.rest('DELETE', `/api/tickets/${id}`)
  }
  const all = Array.from({ length: 14 }, (_, n) => n + 1)
  await until(() => versionsOf(free).length === 14)
  t.strictSame([versionsOf(free), [...new Set(versionsOf(stuck))]], [all, [1]])
  const failure = (await receiver.read('/deliveries?limit=200')).findLast(({ status }) => status === 500)
  t.match(failure, { state: String, error: 'the receiver answered 500' })
  isDown = false
  await until(() => versionsOf(stuck).includes(14))
  t.strictSame([...new Set(versionsOf(stuck))], all)
  const [first, second] = receiver.deliveries.filter(({ data }) => data.id === stuck.id)
  t.equal(first.headers['webhook-id'], second.headers['webhook-id'])
  t.ok(second.headers['webhook-timestamp'] - first.headers['webhook-timestamp'] >= 5)
  t.ok(slow.deliveries.every(({ data }) => data.version === 1))
})

t.test('one that fails for a day is switched off, unless others have got through', async (t) => {
  const [dead, picky, gone] = [
    await hook(t, () => 503),
    await hook(t, ({ data }) => (data.title === 'bad' ? 400 : 200)),
    await hook(t, () => 410),
  ]
  await createTicket(member, { title: 'bad' })
  await until(async () => (await dead.read('/deliveries'))[0] && (await picky.read('/deliveries'))[0])
  await createTicket(member)
  const [{ id }] = await dead.read('/deliveries').then((all) => all.slice(-1))
  let waited = 0
  for (
    let job;
    (job = (await admin.rest('GET', `/api/system/jobs/${id}`)).body).state !== 'failed';
    await runJobs()
  )
    waited += Date.parse(job.runAt) - Date.parse(job.log[0].at)
  t.ok(waited > 86_400_000 && waited < 1.2 * 86_400_000, `${waited / 3.6e6} hours`)
  t.match(await Promise.all([dead, picky, gone].map(({ read }) => read())), [
    { enabled: false, disabledReason: 'failed for a day' },
    { enabled: true },
    { enabled: false, disabledReason: '410' },
  ])
  t.equal(logs.filter(({ msg }) => msg === 'webhook was switched off').length, 2)
  gone.answer = () => 200
  await createTicket(member, { title: 'while off' })
  t.equal((await admin.rest('PATCH', gone.path, { enabled: true })).body.enabled, true)
  await runJobs()
  t.match((await gone.read('/deliveries'))[0], { status: 200 })
  t.notOk(gone.deliveries.some(({ data }) => data.title === 'while off'))
})

t.test("it is an admin's session's to make, and stops with its maker or its user", async (t) => {
  const [maker, reader, key] = [await login('ADMIN'), await login(), await admin.createKey(['all'])]
  const [made, reading] = [
    await hook(t, undefined, undefined, maker),
    await hook(t, undefined, () => ({ userId: reader.user.id })),
  ]
  const values = { url: made.url, events: ['*'] }
  for (const client of [member, key])
    for (const [method, path, body] of [
      ['POST', HOOKS, values],
      ['PATCH', made.path, values],
      ['DELETE', made.path],
    ])
      t.equal((await client.rest(method, path, body)).status, 403)
  t.equal((await member.rest('GET', `${made.path}/deliveries`)).status, 403)
  await admin.rest('PATCH', `/api/users/${maker.user.id}`, { role: 'MEMBER' })
  await admin.rest('PATCH', `/api/users/${reader.user.id}`, { disabled: true })
  await createTicket(member)
  await runJobs()
  t.strictSame([made.deliveries, reading.deliveries], [[], []])
  t.match(
    [await made.read(), await reading.read()],
    [{ enabled: false, disabledReason: 'no longer an admin' }, { disabledReason: 'user is disabled' }],
  )
  t.match((await admin.rest('PATCH', made.path, {})).body, {
    enabled: true,
    makerId: admin.user.id,
    userId: admin.user.id,
  })
})

t.test('a closed address is refused when it is saved, and again when it is connected to', async (t) => {
  names.set('mixed.test', ['127.0.0.1', '127.0.0.2'])
  for (const [values, path] of [
    ...['127.0.0.2', '0x7f.2', '[::1]', '[::ffff:127.0.0.2]', 'mixed.test'].map((host) => [
      { url: `http://${host}/` },
      'url',
    ]),
    [{ url: 'file:///etc' }, 'url'],
    [{ url: 'http://a:b@127.0.0.1/' }, 'url'],
    [{ events: ['tickets.created'] }, 'events'],
    [{ userId: 'nobody' }, 'userId'],
  ])
    t.match(
      (await admin.rest('POST', HOOKS, { url: 'http://unknown.test/', events: ['*'], ...values })).body,
      { code: 'VALIDATION_FAILED', issues: [{ path: [path] }] },
    )

  names.set('moving.test', ['127.0.0.1'])
  const receiver = await hook(
    t,
    (_, response) => void response.writeHead(200, { connection: 'close' }).end(),
    ({ port }) => ({ url: `http://moving.test:${port}/` }),
  )
  for (const address of ['127.0.0.1', '127.0.0.2']) {
    names.set('moving.test', [address])
    await createTicket(member)
    await runJobs()
  }
  t.match(await receiver.read('/deliveries').then((all) => [all[0], all.at(-1)]), [
    { status: null, error: 'WEBHOOK_ALLOW' },
    { status: 200 },
  ])

  const isOpen = (address, allowed = []) =>
    guardedResolver(allowed)(address).then(
      () => true,
      () => false,
    )
  for (const address of [
    '10.0.0.1',
    '172.16.0.1',
    '192.168.0.1',
    '169.254.0.1',
    '100.64.0.1',
    '0.0.0.0',
    '::',
    'fe80::1',
    'fd00::1',
    '::7f00:1',
    '64:ff9b::7f00:1',
    '2002:7f00:1::',
  ])
    t.equal(await isOpen(address), false, address)
  t.strictSame(
    [await isOpen('93.184.0.1'), await isOpen('2a00::1'), await isOpen('10.1.2.3', ['10.0.0.0/8'])],
    [true, true, true],
  )
})

t.test('a redirect is not followed, and an endless answer is cut off', async (t) => {
  const elsewhere = await startReceiver(t)
  const moved = await hook(
    t,
    (_, response) => void response.writeHead(307, { location: elsewhere.url }).end(),
  )
  let hasEnded = false
  const endless = await hook(t, (_, response) => {
    const more = () => hasEnded || response.write('x'.repeat(16_384), () => setImmediate(more))
    response.on('close', () => (hasEnded = true))
    more()
  })
  await createTicket(member)
  await runJobs()
  await until(() => hasEnded)
  t.match(
    [await moved.read('/deliveries'), await endless.read('/deliveries')],
    [[{ status: 307, error: '307' }], [{ status: 200, error: null }]],
  )
  t.strictSame(elsewhere.deliveries, [])
})

t.test('a receiver may take longer than an idle connection is kept', async (t) => {
  const receiver = await hook(t, () => new Promise((resolve) => setTimeout(resolve, 2500, 200)))
  await createTicket(member)
  await runJobs()
  t.match(await receiver.read('/deliveries'), [{ status: 200, attempt: 1 }])
})

t.test('an event that waits outlasts its parent, and not its permission', async (t) => {
  const Note = defineEntity({
    name: 'Note',
    fields: { isShared: z.boolean(), isSigned: z.boolean().default(true), by: z.string().default('Ann') },
    visible: { by: (_user, note) => note.isSigned },
    access: { read: () => ({ isShared: true }), create: 'user', update: 'owner' },
  })
  const { admin, member, runJobs } = await start(t, {
    plugins: [Order, OrderLine, Note].map((entity) => resource(entity)),
    webhookAllow: ['127.0.0.1'],
    jobs: false,
  })
  const { url, deliveries } = await startReceiver(t)
  await admin.rest('POST', HOOKS, { url, events: ['orderLine.created'] })
  await admin.rest('POST', HOOKS, {
    url,
    events: ['comment.created', 'note.created'],
    userId: member.user.id,
  })
  const make = async (path, values) => (await member.rest('POST', `/api/${path}`, values)).body.id
  const [orderId, ticketId] = [await make('orders', {}), await make('tickets', { title: 'a' })]
  await make('order-lines', { orderId })
  await make('comments', { ticketId, body: 'b' })
  await member.rest('DELETE', `/api/orders/${orderId}`)
  await member.rest('DELETE', `/api/tickets/${ticketId}`)
  for (const change of [{ isShared: false }, { isSigned: false }])
    await member.rest('PATCH', `/api/notes/${await make('notes', { isShared: true })}`, change)
  await runJobs()
  t.strictSame(deliveries.map(({ type, data }) => [type, data.by]).sort(), [
    ['comment.created', undefined],
    ['note.created', null],
    ['orderLine.created', undefined],
  ])
})

t.test('a deleted webhook leaves no deliveries behind', async (t) => {
  await runJobs()
  const names = (await admin.rest('GET', '/api/system/jobs?limit=200')).body.map(({ name }) => name)
  t.strictSame([...new Set(names)], ['duet.clearDeliveries'])
})
