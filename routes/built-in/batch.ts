import { parse as parseQuery } from 'node:querystring'
import type { FastifyContextConfig, FastifyInstance } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'
import type { Entity } from '../../src/core/definition/entity.js'
import { isRow } from '../../src/core/definition/present.js'
import { MAX_ATOMIC_MEMBERS } from '../../src/core/definition/service.js'
import { invalid } from '../../src/core/definition/validation.js'
import { errors, type Issue } from '../../src/core/errors/errors.js'
import { attempt, Fault, orThrow } from '../../src/core/errors/results.js'
import { isList, isObject, mapValues, own } from '../../src/core/helpers/objects.js'
import { badlyEncodedUrl, isWellEncoded } from '../../src/core/helpers/text.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { DUET } from '../../src/core/request/keys.js'
import { ANY_KEY } from '../../src/core/request/scopes.js'
import { basePathOf } from '../../src/core/settings/settings.js'
import type { RestAnswer, RestOperation } from '../resource-operations.js'
import { toRoute } from '../route.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** @internal */
    inBatch?: { entity: Entity; run: RestOperation }
  }
}

const HEADERS = ['content-type', 'if-match', 'if-none-match']

const memberSchema = z.object({
  method: z
    .string()
    .toUpperCase()
    .pipe(z.enum(['GET', 'POST', 'PATCH', 'DELETE'])),
  url: z.string().max(16_384).describe('The path and the query string of a generated route.'),
  body: z
    .json()
    .optional()
    .describe('As the value of a reference, {"$id": 0} is the id of the record that member 0 gave.'),
  headers: z
    .record(z.string(), z.string())
    .refine(
      (headers) => Object.keys(headers).every((name) => HEADERS.includes(name.toLowerCase())),
      `A member takes only these headers: ${HEADERS.join(', ')}`,
    )
    .optional(),
})

type Member = z.output<typeof memberSchema>

type Target = { entity: Entity; run: RestOperation; id: string; query: unknown }

/** Puts the id of an earlier member's record in place of each `$id`. */
function withIds(entity: Entity, body: unknown, earlier: RestAnswer[]): unknown {
  if (!isObject(body)) return body
  const resolve = (value: unknown, path: Issue['path']): unknown => {
    if (isList(value)) return value.map((item, place) => resolve(item, [...path, place]))
    if (!isObject(value) || Object.keys(value).join() !== '$id') return value
    const record = typeof value.$id === 'number' ? earlier[value.$id]?.body : undefined
    if (isRow(record)) return record.id
    throw new Fault(
      invalid([
        {
          path,
          code: 'unknown_member',
          message: '$id must be the place of an earlier member that gave one record',
        },
      ]),
    )
  }
  return mapValues(body, (value, field) =>
    own(entity.model.references, field) ? resolve(value, [field]) : value,
  )
}

/** Runs generated routes in one transaction. Call it before any of them is added. */
export function addBatchRoute(app: FastifyInstance): void {
  const duet = app[DUET]
  const base = basePathOf(duet.settings)
  // As they are added, so that one which the program has replaced is not among them. The program's own is not either.
  const routes = new Map<string, NonNullable<FastifyContextConfig['inBatch']> | 'own'>()
  app.addHook('onRoute', ({ method, url, config }) => {
    for (const each of [method].flat()) routes.set(`${each} ${url}`, config?.inBatch ?? 'own')
  })

  const find = ({ method, url }: Member): Target => {
    const [, written = '', search = ''] = /^([^?]*)\??(.*)$/s.exec(url) ?? []
    if (!isWellEncoded(url)) throw new Fault(badlyEncodedUrl())
    // With or without the sub-path, which a proxy strips only from the request itself.
    for (const path of [
      written,
      ...(base && written.startsWith(`${base}/`) ? [written.slice(base.length)] : []),
    ]) {
      const whole = path.replace(/\/$/, '')
      const cut = whole.lastIndexOf('/')
      const route = routes.get(`${method} ${whole}`) ?? routes.get(`${method} ${whole.slice(0, cut)}/:id`)
      if (route && route !== 'own')
        return {
          ...route,
          id: whole.slice(cut + 1),
          query: { ...parseQuery(search, '&', '=', { maxKeys: 0 }) },
        }
    }
    throw new Fault(
      errors.badRequest({ reason: 'A batch takes only the generated routes of stored entities' }),
    )
  }

  const runAll = async (ctx: Ctx, members: Member[]): Promise<RestAnswer[]> => {
    const answers: RestAnswer[] = []
    for (const [index, member] of members.entries()) {
      const answer = await attempt(() => {
        const { entity, run, id, query } = find(member)
        const headers = Object.fromEntries(
          Object.entries(member.headers ?? {}).map(([name, value]) => [name.toLowerCase(), value]),
        )
        return run({
          ctx,
          url: member.url,
          id,
          query,
          headers,
          bodyAs: () => withIds(entity, member.body, answers),
        })
      })
      answers.push(orThrow(answer.mapErr((error) => ({ ...error, batch_index: index }))))
    }
    return answers
  }

  const route = toRoute({
    method: 'POST',
    url: '/api/batch',
    scope: ANY_KEY,
    summary: 'Run generated routes as one transaction. A failure has the index of its member',
    operationId: 'runBatch',
    tags: ['Batch'],
    body: z.array(memberSchema).min(1).max(MAX_ATOMIC_MEMBERS),
    returns: z.array(z.object({ status: z.int(), body: z.unknown().optional() })),
    errors: [errors.forbidden, errors.notFound, errors.conflict, errors.versionMismatch],
    handler: ({ ctx, body }) =>
      duet
        .chargeMembers(ctx, body.length)
        .asyncAndThen(() => duet.database.transaction(ctx, async (inside) => ok(await runAll(inside, body)))),
  })
  const doc = route.config?.doc
  if (doc) doc.example = () => [{ method: 'GET', url: `${duet.routed.at(-1)?.path ?? '/api/users'}?limit=1` }]
  duet.late.add(app, 'builtIn', route)
}
