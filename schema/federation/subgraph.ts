import type { GraphQLSchema } from 'graphql'
import { invalid } from '../../src/core/definition/validation.js'
import { kindOf } from '../../src/core/errors/define-error.js'
import { Fault, fromThrown, ifFound } from '../../src/core/errors/results.js'
import { isList, isObject } from '../../src/core/helpers/objects.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import type { Registry } from '../../src/services/entities/registry.js'
import { type ExternalRef, property, untyped } from '../builder.js'
import type { EntityTypes } from '../resources/entity-types.js'
import { UNGUARDED } from '../resources/operations.js'
import { typeNames } from '../resources/record-types.js'
import type { Resource } from '../resources/resource-names.js'
import { type Roles, subgraphSdl } from './subgraph-sdl.js'

// An external type's id comes back as it was sent, once for each alias.
const MAX_ID_LENGTH = 512

interface Representation {
  type: string
  id: string
}

function readRepresentations(given: unknown, known: ReadonlySet<string>): Representation[] {
  const refuse = (place: number, member: string, message: string): Fault =>
    new Fault(invalid([{ path: ['representations', place, member], code: 'invalid_value', message }]))
  return (isList(given) ? given : []).map((each, place) => {
    const { __typename: type, id } = isObject(each) ? each : {}
    if (typeof type !== 'string' || !known.has(type))
      throw refuse(place, '__typename', 'This service resolves no such type')
    if (typeof id === 'string' ? id.length > MAX_ID_LENGTH : !Number.isSafeInteger(id))
      throw refuse(place, 'id', `Must be an ID of at most ${MAX_ID_LENGTH} characters`)
    return { type, id: String(id) }
  })
}

/** Makes the schema a subgraph of Federation 2. */
export class Subgraph {
  /** What `_service` gives. */
  sdl = ''
  #roles: Roles | undefined

  constructor(private readonly registry: Registry) {}

  addFields(
    { types, fields }: EntityTypes,
    resources: Resource[],
    externals: ReadonlyMap<string, ExternalRef>,
  ): void {
    const { builder, names } = types
    const entities = resources.map(({ entity }) => entity)
    const keyed = new Set([...entities.map(({ name }) => name), ...externals.keys()])
    const owned = new Set(resources.filter(({ isBuiltIn }) => !isBuiltIn).map(({ entity }) => entity.name))
    this.#roles = { keyed, owned, isBuiltIn: (root, field) => fields.builtIn.has(`${root}.${field}`) }
    for (const name of ['_Entity', '_Service']) names.reserve(name, 'federation')

    const find = async (ctx: Ctx, { type, id }: Representation): Promise<object | null> => {
      const found = externals.has(type)
        ? { id }
        : ifFound(await this.registry.named(type).service.get(ctx, id))
      if (found) typeNames.set(found, type)
      return found ?? null
    }
    // A promise for each, so that one failure spares the others. A type that is closed to the caller says so once.
    const findAll = (ctx: Ctx, list: Representation[]): Promise<object | null>[] => {
      const closed = new Set<string>()
      return list.map((each) =>
        find(ctx, each).catch((thrown: unknown) => {
          const error = fromThrown(thrown)
          if (closed.has(each.type)) return null
          if ([401, 403].includes(kindOf(error).status)) closed.add(each.type)
          throw new Fault(error)
        }),
      )
    }
    const any = types.freeFormScalar('_Any')
    const entity = builder.unionType('_Entity', {
      types: [...entities.map((each) => types.entity(each)), ...externals.values()],
      resolveType: (found) => typeNames.get(found),
    })
    fields.add('Query', '_entities', {
      rank: 'builtIn',
      origin: '_entities',
      build: (t) =>
        t.field({
          type: [entity],
          nullable: { list: false, items: true },
          args: builder.args((arg) => ({
            representations: arg.field({ type: [any], required: true, extensions: { namesRecords: true } }),
          })),
          extensions: { duet: UNGUARDED },
          resolve: untyped((_root, { representations }, { ctx }) =>
            findAll(ctx, readRepresentations(representations, keyed)),
          ),
        }),
    })

    const service = builder
      .objectRef<Subgraph>('_Service')
      .implement({ fields: (t) => ({ sdl: t.string(property('sdl')) }) })
    fields.add('Query', '_service', {
      rank: 'builtIn',
      origin: '_service',
      build: (t) => t.field({ type: service, extensions: { duet: UNGUARDED }, resolve: () => this }),
    })
  }

  describe(schema: GraphQLSchema): void {
    if (this.#roles) this.sdl = subgraphSdl(schema, this.#roles)
  }
}
