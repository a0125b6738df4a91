import { createRequire, register } from 'node:module'
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http'
import { PinoInstrumentation } from '@opentelemetry/instrumentation-pino'
import { FastifyOtelInstrumentation } from '@fastify/otel'
import { api, NodeSDK, tracing } from '@opentelemetry/sdk-node'
import t from 'tap'

register('@opentelemetry/instrumentation/hook.mjs', import.meta.url, { data: { include: ['pino'] } })
const exporter = new tracing.InMemorySpanExporter()
const fastifyOtel = new FastifyOtelInstrumentation({ registerOnInitialization: true })
const sdk = new NodeSDK({
  autoDetectResources: false,
  spanProcessors: [new tracing.SimpleSpanProcessor(exporter)],
  logRecordProcessors: [],
  metricReaders: [],
  instrumentations: [new HttpInstrumentation(), new PinoInstrumentation(), fastifyOtel],
})
sdk.start()
t.teardown(() => sdk.shutdown())
fastifyOtel.disable()
// The instrumentations patch what is loaded from now on.
createRequire(import.meta.url)('node:http')
const { defineEntity, resource } = await import('../../../dist/src/index.js')
const { beforeAndAfterCompiling, createTicket, INTERNALS, listen, start, times, until } =
  await import('../../support/app.js')
const { httpClient } = await import('../../support/process.js')
const { wsClient } = await import('../../support/socket.js')
const { z } = await import('zod')

const Broken = defineEntity({
  name: 'Broken',
  fields: { text: z.string() },
  access: { create: 'user' },
  beforeSave: ({ text }) =>
    Promise.reject(Object.assign(new Error(`Cannot use ${text}`), { password: 'hush-hush' })),
})
async function counting(app) {
  const job = app.job({ name: 'count', run: (ctx) => app.service(Broken).count(ctx) })
  app.rest({ method: 'POST', url: '/count', handler: ({ ctx }) => job.enqueue(ctx) })
}
const { app, member, logs } = await start(t, { plugins: [resource(Broken), counting] })
const url = await listen(app)
const ticket = await createTicket(member)

/** The spans of the trace that a line names, once its request's span has ended. */
async function spansOf({ trace_id: id, req_id: requestId }) {
  const read = () => exporter.getFinishedSpans().filter((span) => span.spanContext().traceId === id)
  await until(() => read().some(({ attributes }) => attributes['duet.req_id'] === requestId))
  return read()
}

/** Each span that has no child, as the names from the root down to it. */
function branchesOf(spans) {
  const parentOf = (span) =>
    spans.find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId)
  const pathOf = (span) => (span ? [...pathOf(parentOf(span)), span.name] : [])
  return spans
    .filter((span) => !spans.some((other) => parentOf(other) === span))
    .map((span) => pathOf(span).join(' > '))
}
const traced = async (response) => branchesOf(await spansOf((await response).logs[0]))

t.test('a route, its service and the database', async (t) => {
  t.strictSame(await traced(member.rest('POST', '/api/tickets', { title: 'a' })), [
    'POST /api/tickets > Ticket.create > insert ticket',
  ])
  const doomed = await createTicket(member)
  t.match(
    await traced(member.rest('DELETE', `/api/tickets/${doomed.id}`)),
    ['get ticket', 'transaction > select ticket', 'transaction > delete ticket'].map(
      (last) => `DELETE /api/tickets/:id > Ticket.delete > ${last}`,
    ),
  )
})

t.test("a job's span joins its request's trace, and claiming it joins none", async (t) => {
  const [request] = (await member.rest('POST', '/count')).logs
  const line = await until(() => logs.find(({ msg }) => msg === 'job'))
  t.equal(line.trace_id, request.trace_id)
  t.strictSame(branchesOf(await spansOf(line)), [
    'POST /count > insert _job',
    'POST /count > job count > Broken.count > count broken',
  ])
})

t.test('an operation, also once it is compiled, and on a socket', async (t) => {
  const query = 'query One($id: ID!) { tickets { get(id: $id) { creator { name } } } }'
  const below = (root) => [
    `${root} > query One > Ticket.get > get ticket`,
    `${root} > query One > User.get > get user`,
  ]
  await beforeAndAfterCompiling(async () =>
    t.strictSame(await traced(member.graphql(query, { id: ticket.id })), below('POST /graphql')),
  )
  await wsClient(t, url, member.token).once(query, { id: ticket.id })
  t.strictSame(branchesOf(await spansOf(logs.findLast(({ method }) => method === 'WS'))), [
    'GET > GET /graphql',
    ...below('GET > WS /graphql'),
  ])
})

t.test('requests that share a call each have its span', async (t) => {
  const { calls } = app[INTERNALS].database
  const responses = await times(10, () => member.rest('GET', `/api/tickets/${ticket.id}`))
  t.ok(app[INTERNALS].database.calls - calls < 10)
  for (const response of responses)
    t.strictSame(await traced(response), ['GET /api/tickets/:id > Ticket.get > get ticket'])
})

t.test(
  "over HTTP it joins the instrumentation's span, and the line has the trace with or without a traceparent",
  async (t) => {
    const given = '4bf92f3577b34da6a3ce929d0e0e4736'
    for (const headers of [{}, { traceparent: `00-${given}-00f067aa0ba902b7-01` }]) {
      const response = await httpClient(url, member.token)(
        'PATCH',
        `/api/tickets/${ticket.id}`,
        { title: 'b' },
        headers,
      )
      const line = await until(() =>
        logs.find(({ req_id }) => req_id === response.headers.get('x-request-id')),
      )
      t.match(line, { trace_id: headers.traceparent ? given : /^[0-9a-f]{32}$/, span_id: /^[0-9a-f]{16}$/ })
      const servers = async () => (await spansOf(line)).filter(({ kind }) => kind === api.SpanKind.SERVER)
      t.strictSame(
        (await until(async () => (await servers()).length > 0 && servers())).map(({ name }) => name),
        ['PATCH /api/tickets/:id'],
      )
      t.match(
        branchesOf(await spansOf(line))[1],
        'PATCH /api/tickets/:id > PATCH /api/tickets/:id > Ticket.update > update ticket',
      )
    }
    const injected = await member.rest('GET', '/api/me', undefined, {
      traceparent: `00-${given}-00f067aa0ba902b7-00`,
    })
    t.equal(injected.logs[0].trace_id, given, 'also when it is not sampled')
  },
)

t.test('a failure is on its spans, redacted as in the log', async (t) => {
  const failed = await member.graphql(
    'mutation Save($text: String!) { brokens { createBroken(input: { text: $text }) { id } } }',
    { text: member.token },
  )
  const spans = await spansOf(failed.logs[0])
  t.strictSame(
    spans.map(({ name, status }) => [name, status.code]),
    ['Broken.create', 'mutation Save', 'POST /graphql'].map((name) => [name, api.SpanStatusCode.ERROR]),
  )
  t.match(spans[0].events, [
    {
      attributes: {
        'exception.type': 'INTERNAL',
        'exception.message': 'Cannot use [redacted]',
        'exception.stacktrace': /beforeSave/,
      },
    },
  ])
  t.notMatch(JSON.stringify(spans.map(({ attributes, events }) => [attributes, events])), /hush-hush|eyJ/)
  const [, missing] = await spansOf((await member.rest('GET', '/api/tickets/nothing')).logs[0])
  t.strictSame(
    [missing.attributes['error.type'], missing.status.code],
    ['NOT_FOUND', api.SpanStatusCode.UNSET],
    "a client's fault is no error of the service",
  )
})

t.test('a large request has a bounded number of spans', async (t) => {
  await times(200, () => createTicket(member, { assigneeId: member.user.id }))
  const spans = await spansOf(
    (
      await member.graphql(
        '{ tickets { list(first: 200) { creator { id } assignee { id } comments { id } } } }',
      )
    ).logs[0],
  )
  t.strictSame([spans.length, spans.at(-1).attributes['duet.spans_left_out'] > 0], [1001, true])
})

t.test("under Fastify's own instrumentation, every name is short", async (t) => {
  fastifyOtel.enable()
  const { member } = await start(t)
  const responses = [
    await member.rest('GET', '/api/tickets'),
    await member.rest('GET', '/api/me'),
    await member.graphql('{ version }'),
    await member.rest('GET', '/healthz'),
  ]
  const names = (await Promise.all(responses.map(({ logs }) => spansOf(logs[0]))))
    .flat()
    .map(({ name }) => name)
  t.ok(names.some((name) => name.includes('listTickets')))
  t.strictSame([...new Set(names.filter((name) => name.length > 60))], [])
})
