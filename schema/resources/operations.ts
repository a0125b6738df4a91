// An entity's operations as fields, whichever style puts them where.
import type { InputFieldMap } from '@pothos/core'
import type { GraphQLResolveInfo } from 'graphql'
import type { Policy } from '../../plugins/graphql/context.js'
import type { Entity } from '../../src/core/definition/entity.js'
import type { Service, WriteOptions } from '../../src/core/definition/service.js'
import { mapped } from '../../src/core/errors/results.js'
import { own, pickBy } from '../../src/core/helpers/objects.js'
import { itemShape } from '../../src/core/lists/conditions.js'
import type { ValueCount } from '../../src/core/lists/tally.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { ANY_KEY } from '../../src/core/request/scopes.js'
import { type Output, untyped } from '../builder.js'
import { enumItems } from '../enum-items.js'
import { connect, TOTAL } from './connections.js'
import type { EntityTypes } from './entity-types.js'
import type { NamedResource, WriteOperation } from './resource-names.js'
import { figuresIn, statsType } from './stats.js'

/** The value of a namespace field. The twin shares its entity's types and differs only in this. */
export interface Namespace {
  service: Service
}

export interface Operation {
  type: Output | [Output]
  args: InputFieldMap
  description?: string
  policy?: Policy
  run: (service: Service, ctx: Ctx, args: Record<string, unknown>, info: GraphQLResolveInfo) => unknown
}

const writeOptions = ({ ifVersion }: Record<string, unknown>): WriteOptions => ({
  ifVersion: typeof ifVersion === 'number' ? ifVersion : undefined,
})

export function writesOf(
  { types }: EntityTypes,
  { entity, names }: NamedResource,
): Record<WriteOperation, Operation> {
  const { builder } = types
  const { name, model } = entity
  const input = (operation: 'create' | 'update'): InputFieldMap => {
    const inputName = names[operation]
    const type = inputName && types.inputObject(inputName, model[operation].client, name)
    return type ? builder.args((t) => ({ input: t.field({ type, required: true }) })) : {}
  }
  const target = (): InputFieldMap =>
    builder.args((t) => ({ id: t.id({ required: true }), ifVersion: t.int() }))
  const type = types.entity(entity)
  return {
    create: {
      type,
      args: input('create'),
      run: (service, ctx, args) => service.create(ctx, args.input ?? {}),
    },
    update: {
      type,
      args: { ...target(), ...input('update') },
      run: (service, ctx, args) => service.update(ctx, String(args.id), args.input ?? {}, writeOptions(args)),
    },
    delete: {
      type,
      args: target(),
      run: (service, ctx, args) => service.delete(ctx, String(args.id), writeOptions(args)),
    },
  }
}

/** An enum's values go by their GraphQL names, so that a client can put one into a filter. */
function inGraphqlTerms(entity: Entity, field: string, counts: ValueCount[]): ValueCount[] {
  const stored = own(entity.model.stored, field)
  const shape = stored && itemShape(stored)
  if (shape?.kind !== 'enum') return counts
  const names = new Map<unknown, string>(
    Object.entries(enumItems(field, shape)).map(([name, { value }]) => [value, name]),
  )
  return counts.map((each) => ({ ...each, value: names.get(each.value) ?? each.value }))
}

/** Call it once the lists' arguments are known. */
export function readsOf(
  entityTypes: EntityTypes,
  entity: Entity,
): Record<'get' | 'list' | 'page' | 'stats', Operation> & { counts?: Operation } {
  const { types } = entityTypes
  const type = types.entity(entity)
  const list = entityTypes.argumentsOf(entity.name)
  const counts = (): Operation => ({
    type: [entityTypes.valueCount],
    args: list.forCounts(),
    description: 'The total for each value of a filter, largest first.',
    policy: { ...TOTAL.duet, cache: entity.model.cache },
    run: (service, ctx, args) =>
      service
        .countBy(ctx, String(args.by), list.read(args))
        .map((found) => inGraphqlTerms(entity, String(args.by), found)),
  })
  return {
    get: {
      type,
      args: types.builder.args((t) => ({ id: t.id({ required: true }) })),
      run: (service, ctx, { id }) => service.get(ctx, String(id)),
    },
    list: {
      type: [type],
      args: list.forList(),
      run: (service, ctx, args) => mapped(service.list(ctx, list.read(args)), ({ items }) => items),
    },
    page: {
      type: entityTypes.connectionOf(entity.name),
      args: list.forList(),
      run: (service, ctx, args) => connect(entity, service, ctx, list.read(args)),
    },
    ...(entity.model.filters.length > 0 && { counts: counts() }),
    stats: {
      type: [statsType(types, entity)],
      args: list.forStats(),
      description:
        'Counts and figures, for each value of `by`: largest count first, and dates in their order.',
      policy: { ...TOTAL.duet, cache: entity.model.cache },
      run(service, ctx, { by, timeZone, ...args }, info) {
        const grouping = pickBy({ by, timeZone }, (value) => typeof value === 'string')
        return service
          .stats(ctx, { ...list.read(args), ...grouping, ...figuresIn(info) })
          .map((found) => inGraphqlTerms(entity, typeof by === 'string' ? by : '', found))
      },
    },
  }
}

/** The options of the operation's field. It is nullable, so that its failure spares its neighbours. */
export const fieldOf = (
  { run, policy, ...options }: Operation,
  serviceOf: (parent: Namespace) => Service,
  guard?: Policy,
): Omit<Operation, 'run' | 'policy'> & {
  nullable: true
  extensions: { duet: Policy }
  resolve: () => never
} => ({
  ...options,
  nullable: true,
  extensions: { duet: { ...policy, ...guard } },
  resolve: untyped<Namespace>((parent, args, { ctx }, info) => run(serviceOf(parent), ctx, args, info)),
})

/** For a root field whose service checks the caller and their key. */
export const UNGUARDED = { access: 'public', scope: ANY_KEY } as const
