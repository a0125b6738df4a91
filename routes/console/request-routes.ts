import type { FastifyInstance } from 'fastify'
import { err, ok, type Result } from 'neverthrow'
import { z } from 'zod'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { orThrow } from '../../src/core/errors/results.js'
import { isObject } from '../../src/core/helpers/objects.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { DUET } from '../../src/core/request/keys.js'
import type { Written } from '../../src/core/request/meter.js'
import { lineSoFar } from '../../src/core/request/request-log.js'
import { Activity } from '../../src/services/requests/activity.js'
import {
  asLine,
  fateOf,
  type Line,
  lineSchema,
  RecentLines,
} from '../../src/services/requests/recent-lines.js'
import { toRoute } from '../route.js'
import type { Failure, Traffic } from './contract.js'
import { addDataRoute } from './data-route.js'

const FAILURES_OF_A_KIND = 50

const writtenSchema = z.record(z.string(), z.array(z.tuple([z.string(), z.string(), z.int()]))).default({})

const changesIn = (written: Written): object[] =>
  Object.entries(written)
    .filter(([entity]) => !entity.startsWith('_'))
    .flatMap(([entity, its = []]) => its.map(([id, kind, version]) => ({ entity, id, kind, version })))

/** Keeps this instance's latest lines, for admins. */
export function addRequestRoutes(app: FastifyInstance): void {
  const lines = new RecentLines()
  const activity = new Activity()
  const { lineDetails, requestLog, openReplies, recordOf } = app[DUET]
  requestLog.onLine = (line, level, { method, status, errors, durationMs }) => {
    const fate = fateOf(level, status, errors.length)
    lines.add(line, level, fate)
    // A subscription lasts as long as its client likes.
    activity.count(fate, method === 'WS' ? undefined : durationMs)
  }

  requestLog.onJob = (line, level) => lines.add(line, level, fateOf(level, Number(line.status), 0))
  requestLog.onLate = (line, level) =>
    lines.add({ ...line, late: true }, level, fateOf(level, Number(line.status), 1))

  function findHere(id: string): Line | undefined {
    const [reply] = openReplies.where((request) => recordOf(request).id === id)
    const record = reply ? recordOf(reply.request) : requestLog.subscriptions.get(id)
    return record ? asLine(...lineSoFar(record, reply?.statusCode ?? 200)) : lines.find(id)
  }

  const { peers } = app[DUET].database
  peers?.answer('request', (id) => JSON.stringify(findHere(id)))
  const find = async (ctx: Ctx, given: string): Promise<Result<Line, AppError>> => {
    const id = given.toLowerCase()
    const found = findHere(id) ?? (await peers?.ask('request', id))
    if (found === undefined) return err(errors.notFound({ entity: 'Request' }))
    const { _written, ...line } = typeof found === 'string' ? lineSchema.parse(JSON.parse(found)) : found
    const written = writtenSchema.parse(_written)
    // The line itself matters most when the database is away.
    const details = await Promise.all(lineDetails.map((add) => add(ctx, written).catch(() => ({}))))
    return ok(
      details.reduce<Line>((all, more) => ({ ...more, ...all }), { changes: changesIn(written), ...line }),
    )
  }
  const route = toRoute({
    method: 'GET',
    url: '/api/requests/:id',
    access: 'admin',
    summary: "A recent request's log line, if a running instance keeps it. For admins",
    operationId: 'getRequestLine',
    tags: ['Operations'],
    params: { id: z.string() },
    returns: lineSchema,
    errors: [errors.notFound],
    handler: ({ ctx, params }) => find(ctx, params.id),
  })
  const { late } = app[DUET]
  late.run('builtIn', () => {
    // It gives way to a parameter or a wildcard of the program's too, but for one that takes every path.
    const found: unknown = app.findRoute({ method: 'GET', url: '/api/requests/id' })
    if (!isObject(found) || (isObject(found.params) && found.params['*'] === 'api/requests/id'))
      late.add(app, 'builtIn', route)
  })
  // The program may have taken that path, as with an entity named Request.
  addDataRoute(app, '/requests/:id', 'admin', async (ctx, { id }) => orThrow(await find(ctx, String(id))))

  const failuresOf = (fate: 'fault' | 'refusal'): Failure[] =>
    lines
      .latest(fate, FAILURES_OF_A_KIND)
      .map(({ req_id: id, time, method, path, status, errors, msg, job }) => ({
        id,
        time,
        method,
        path: path?.slice(0, 200),
        job: msg === 'job' ? String(job) : undefined,
        status,
        code: errors?.[0]?.code,
        isFault: fate === 'fault',
      }))
  addDataRoute(app, '/requests', 'admin', (): Traffic => ({
    minutes: activity.lastHour(),
    // A request with late errors is there once.
    failures: [
      ...new Map([...failuresOf('refusal'), ...failuresOf('fault')].map((each) => [each.id, each])).values(),
    ].sort((left, right) => right.time - left.time),
  }))
}
