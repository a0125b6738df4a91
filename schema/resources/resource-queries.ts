import type { ResultAsync } from 'neverthrow'
import type { Entity, Row } from '../../src/core/definition/entity.js'
import type { ListQuery, Service } from '../../src/core/definition/service.js'
import { shapeOfField } from '../../src/core/definition/values.js'
import type { AppError } from '../../src/core/errors/define-error.js'
import { itemShape } from '../../src/core/lists/conditions.js'
import { cursorsOf } from '../../src/core/lists/order.js'
import type { ValueCount } from '../../src/core/lists/tally.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { property, type Types, untyped } from '../builder.js'
import { enumItems } from '../enum-items.js'
import type { EntityTypes } from './entity-types.js'
import type { NamedResource } from './resource-names.js'

/** The value of a namespace field. The twin shares its entity's types and differs only in this. */
export interface Namespace {
  service: Service
}

export type NamespaceRef = PothosSchemaTypes.ObjectRef<Types, Namespace>

// A total may have to examine many records. The estimate takes it for this many.
const TOTAL = { duet: { records: 500, total: true } }

interface Connection {
  nodes: Row[]
  pageInfo: object
  cursorOf: (record: Row) => string
  count: () => ResultAsync<number, AppError>
}

function connect(
  entity: Entity,
  service: Service,
  ctx: Ctx,
  query: ListQuery,
): ResultAsync<Connection, AppError> {
  return service.list(ctx, query).map(({ items, next }) => {
    const cursorOf = cursorsOf(entity, query, next)
    const [first, last] = [items[0], items.at(-1)]
    const pageInfo = {
      hasNextPage: next !== undefined,
      hasPreviousPage: false,
      startCursor: first && cursorOf(first),
      endCursor: next ?? (last && cursorOf(last)),
    }
    return { nodes: items, pageInfo, cursorOf, count: () => service.count(ctx, query) }
  })
}

function connectionType(
  { types, pageInfo }: EntityTypes,
  { entity, names }: NamedResource,
): PothosSchemaTypes.ObjectRef<Types, Connection> {
  const type = types.entity(entity)
  const edge = types.builder.objectRef<object>(names.edge).implement({
    fields: (t) => ({ cursor: t.id(property('cursor')), node: t.field({ ...property('node'), type }) }),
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

/** An enum's values go by their GraphQL names, so that a client can put one into a filter. */
function inGraphqlTerms(entity: Entity, field: string, counts: ValueCount[]): ValueCount[] {
  const shape = itemShape(shapeOfField(entity, field))
  if (shape.kind !== 'enum') return counts
  const names = new Map<unknown, string>(
    Object.entries(enumItems(field, shape)).map(([name, { value }]) => [value, name]),
  )
  return counts.map(({ value, count }) => ({ value: names.get(value) ?? value, count }))
}

export function queryType(entityTypes: EntityTypes, resource: NamedResource): NamespaceRef {
  const { entity, names } = resource
  const { builder } = entityTypes.types
  const type = entityTypes.types.entity(entity)
  const connection = connectionType(entityTypes, resource)
  const namespace = builder.objectRef<Namespace>(names.query).implement({
    fields: (t) => ({
      get: t.field({
        type,
        nullable: true,
        args: { id: t.arg.id({ required: true }) },
        resolve: untyped<Namespace>(({ service }, { id }, { ctx }) => service.get(ctx, String(id))),
      }),
    }),
  })

  entityTypes.lastOfAll.push(() => {
    const list = entityTypes.argumentsOf(entity.name)
    builder.objectFields(namespace, (t) => ({
      list: t.field({
        type: [type],
        nullable: true,
        args: list.forList(),
        resolve: untyped<Namespace>(({ service }, args, { ctx }) =>
          service.list(ctx, list.read(args)).map(({ items }) => items),
        ),
      }),
      page: t.field({
        type: connection,
        nullable: true,
        args: list.forList(),
        resolve: untyped<Namespace>(({ service }, args, { ctx }) =>
          connect(entity, service, ctx, list.read(args)),
        ),
      }),
    }))
    if (entity.model.filters.length === 0) return
    const counts = { type: [entityTypes.valueCount] satisfies [unknown], args: list.forCounts() }
    builder.objectField(namespace, 'counts', (t) =>
      t.field({
        ...counts,
        description: 'The total for each value of a filter, largest first.',
        nullable: true,
        extensions: { duet: { ...TOTAL.duet, cache: entity.model.cache } },
        resolve: untyped<Namespace>(({ service }, args, { ctx }) =>
          service
            .countBy(ctx, String(args.by), list.read(args))
            .map((found) => inGraphqlTerms(entity, String(args.by), found)),
        ),
      }),
    )
  })
  return namespace
}
