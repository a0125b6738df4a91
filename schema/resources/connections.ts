import type { ResultAsync } from 'neverthrow'
import type { Entity, Row } from '../../src/core/definition/entity.js'
import type { ListQuery, Service } from '../../src/core/definition/service.js'
import type { AppError } from '../../src/core/errors/define-error.js'
import { mapped } from '../../src/core/errors/results.js'
import { cursorsOf } from '../../src/core/lists/order.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { type Output, property, type Types, untyped } from '../builder.js'
import type { TypeMap } from '../type-map.js'
import type { NamedResource } from './resource-names.js'

// A total may have to examine many records. The estimate takes it for this many.
export const TOTAL = { duet: { records: 300, total: true } }

export interface Connection {
  nodes: Row[]
  pageInfo: object
  cursorOf: (record: Row) => string
  count: () => ResultAsync<number, AppError>
}

export type ConnectionRef = PothosSchemaTypes.ObjectRef<Types, Connection>

/** What a connection reads: an entity's service, or the records that a list of references names. */
export type Lister = Pick<Service, 'list' | 'count'>

export function connect(
  entity: Entity,
  lister: Lister,
  ctx: Ctx,
  query: ListQuery,
): ResultAsync<Connection, AppError> {
  return mapped(lister.list(ctx, query), ({ items, next }) => {
    const cursorOf = cursorsOf(entity, query, next)
    const [first, last] = [items[0], items.at(-1)]
    const pageInfo = {
      hasNextPage: next !== undefined,
      hasPreviousPage: false,
      startCursor: first && cursorOf(first),
      endCursor: next ?? (last && cursorOf(last)),
    }
    return { nodes: items, pageInfo, cursorOf, count: () => lister.count(ctx, query) }
  })
}

export function pageInfoType({ builder, cursor, names }: TypeMap): Output {
  return builder.objectRef<object>(names.claim('PageInfo', 'DuetPageInfo')).implement({
    fields: (t) => ({
      hasNextPage: t.boolean(property('hasNextPage')),
      hasPreviousPage: t.boolean({
        ...property('hasPreviousPage'),
        description: 'Always false: pages run forward only.',
      }),
      startCursor: t.field({ ...property('startCursor'), type: cursor, nullable: true }),
      endCursor: t.field({ ...property('endCursor'), type: cursor, nullable: true }),
    }),
  })
}

export function connectionType(
  types: TypeMap,
  pageInfo: Output,
  { entity, names }: NamedResource,
): ConnectionRef {
  const type = types.entity(entity)
  const edge = types.builder.objectRef<object>(names.edge).implement({
    fields: (t) => ({
      cursor: t.field({ ...property('cursor'), type: types.cursor }),
      node: t.field({ ...property('node'), type }),
    }),
  })
  return types.builder.objectRef<Connection>(names.connection).implement({
    extensions: { duet: { cache: entity.model.cache } },
    fields: (t) => ({
      edges: t.field({
        type: [edge],
        extensions: { duet: { namespace: true } },
        resolve: ({ nodes, cursorOf }) => nodes.map((node) => ({ node, cursor: cursorOf(node) })),
      }),
      nodes: t.field({ ...property('nodes'), type: [type] }),
      pageInfo: t.field({ ...property('pageInfo'), type: pageInfo }),
      totalCount: t.int({
        description: 'Of the whole list, and not of this page.',
        nullable: true,
        extensions: TOTAL,
        resolve: untyped<Connection>(({ count }) => count()),
      }),
    }),
  })
}
