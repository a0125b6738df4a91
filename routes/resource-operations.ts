// What each generated route does, apart from Fastify, so that a batch can do the same.
import type { IncomingHttpHeaders } from 'node:http'
import { ok, type ResultAsync } from 'neverthrow'
import type { Entity, Row } from '../src/core/definition/entity.js'
import { presentRecord } from '../src/core/definition/present.js'
import type { Page, Service } from '../src/core/definition/service.js'
import type { Shape } from '../src/core/definition/shape.js'
import type { AppError } from '../src/core/errors/define-error.js'
import { errors } from '../src/core/errors/errors.js'
import { attempt, Fault, mapped, orThrow } from '../src/core/errors/results.js'
import { isObject } from '../src/core/helpers/objects.js'
import type { Ctx } from '../src/core/request/ctx.js'
import type { Registry } from '../src/services/entities/registry.js'
import { readIncludes, withIncluded } from './lists/include.js'
import { type ListParameters, namesIn, nextLink } from './lists/list-parameters.js'
import { asChanges } from './parameters.js'
import { etagOf, isFresh, passesIfMatch, writeOptions } from './preconditions.js'

export interface RestCall {
  ctx: Ctx
  url: string
  id: string
  query: unknown
  headers: IncomingHttpHeaders
  /** Reads the body as the shape declares it. */
  bodyAs: (shape: Shape) => unknown
}

export interface RestAnswer {
  status: number
  headers: Record<string, string | number | undefined>
  body?: unknown
}

/** It may also throw a `Fault`. */
export type RestOperation = (call: RestCall) => ResultAsync<RestAnswer, AppError>

export type Verb = 'List' | 'Count' | 'Stats' | 'Get' | 'Create' | 'Update' | 'Delete'

export interface Served {
  entity: Entity
  service: Service
  /** As a client writes it. */
  fullPath: string
  registry: Registry
  /** Whether two bodies of one record and version can differ. */
  varies: () => boolean
  listing: ListParameters
  counting: ListParameters | undefined
  summing: ListParameters
}

export function operationsOf({
  entity,
  service,
  fullPath,
  registry,
  varies,
  listing,
  counting,
  summing,
}: Served): Record<Verb, RestOperation | undefined> {
  const { create, update } = entity.model
  const show = (ctx: Ctx, record: Row): RestAnswer & { headers: { etag: string } } => {
    const body = presentRecord(entity, record, ctx, registry)
    return { status: 200, headers: { etag: etagOf(record.version, varies() ? body : undefined) }, body }
  }
  const showing = (ctx: Ctx): Ctx =>
    entity.model.view.some(({ read }) => read)
      ? ctx.inside({ tryShowing: (written, record) => written === entity && show(ctx, record) })
      : ctx
  return {
    List({ ctx, url, query: parameters }) {
      const { query, count, include } = listing.read(parameters)
      const includes = readIncludes(registry, ctx, entity, include)
      const answer = ({ next }: Page<Row>, body: unknown, total?: number): RestAnswer => ({
        status: 200,
        headers: {
          'x-total-count': total,
          link: next && nextLink(url, fullPath, next, query.offset !== undefined),
        },
        body,
      })
      const page = service.list(ctx, query)
      if (!count && includes.length === 0)
        return mapped(page, (found) =>
          answer(
            found,
            found.items.map((record) => presentRecord(entity, record, ctx, registry)),
          ),
        )
      return attempt(async () => {
        const found = orThrow(await page)
        const total = count ? orThrow(await service.count(ctx, query)) : undefined
        return ok(answer(found, await withIncluded(registry, ctx, entity, found.items, includes), total))
      })
    },
    Count:
      counting &&
      (({ ctx, query: parameters }) => {
        const { by, ...query } = counting.read(parameters).query
        return service.countBy(ctx, String(by), query).map((body) => ({ status: 200, headers: {}, body }))
      }),
    Stats: ({ ctx, query }) =>
      service.stats(ctx, summing.read(query).query).map((body) => ({ status: 200, headers: {}, body })),
    Get({ ctx, id, headers, query }) {
      const includes = readIncludes(registry, ctx, entity, isObject(query) ? namesIn(query.include) : [])
      const conditionally = ({ version }: Row, answer: ReturnType<typeof show>): RestAnswer => {
        if (!passesIfMatch(headers, version))
          throw new Fault(errors.versionMismatch({ version, id, why: 'the caller named another version' }))
        return isFresh(headers, answer.headers.etag) ? { status: 304, headers: answer.headers } : answer
      }
      const got = service.get(ctx, id)
      if (includes.length === 0) return mapped(got, (record) => conditionally(record, show(ctx, record)))
      return attempt(async () => {
        const record = orThrow(await got)
        const [body] = await withIncluded(registry, ctx, entity, [record], includes)
        return ok(
          conditionally(record, { status: 200, headers: { etag: etagOf(record.version, body) }, body }),
        )
      })
    },
    Create: ({ ctx, bodyAs }) =>
      mapped(service.create(showing(ctx), bodyAs(create.client)), (record) => {
        const { headers, body } = show(ctx, record)
        return { status: 201, headers: { etag: headers.etag, location: `${fullPath}/${record.id}` }, body }
      }),
    Update: ({ ctx, id, headers, bodyAs }) =>
      service
        .update(showing(ctx), id, asChanges(bodyAs(update.client), headers), writeOptions(headers))
        .map((record) => show(ctx, record)),
    Delete: ({ ctx, id, headers }) =>
      service.delete(ctx, id, writeOptions(headers)).map((record) => show(ctx, record)),
  }
}
