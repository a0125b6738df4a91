// Related records in a REST answer. Each comes from its own service, under the caller's rules, as in GraphQL.
import { ok, type Result } from 'neverthrow'
import type { Entity, Row } from '../../src/core/definition/entity.js'
import { presentRecord, readField } from '../../src/core/definition/present.js'
import { MAX_PAGE_SIZE, type Service } from '../../src/core/definition/service.js'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { Fault, ifFound, orThrow } from '../../src/core/errors/results.js'
import { groupBy, isList } from '../../src/core/helpers/objects.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { requireScope } from '../../src/core/request/scopes.js'
import { referredBy } from '../../src/services/entities/referred.js'
import type { Registry } from '../../src/services/entities/registry.js'
import { badParameter } from './filter-parameters.js'

const MAX_DEPTH = 3
const MAX_RECORDS = 20_000
const FIRST_PAGE_SIZE = 50
/** The store sends the reads of one turn as one call. */
const AT_ONCE = { one: 5000, many: MAX_PAGE_SIZE }

interface Relation {
  target: Entity
  isMany: boolean
  /** The id of a single one, or what lists them. Nothing where the caller cannot see the reference. */
  find: (ctx: Ctx, record: Row) => string | { lister: Pick<Service, 'list'>; filter?: object } | undefined
}

export type Includes = { name: string; relation: Relation; below: Includes }[]

function relationsOf(registry: Registry, entity: Entity): Map<string, Relation> {
  const { view, relations } = entity.model
  const all = new Map<string, Relation>()
  for (const { entity: target, field, inverse } of registry.dependentsOf(entity)) {
    const { service } = registry.named(target.name)
    if (inverse)
      all.set(inverse, {
        target,
        isMany: true,
        find: (_ctx, { id }) => ({ lister: service, filter: { [field]: id } }),
      })
  }
  for (const [name, { field, to }] of Object.entries(relations)) {
    const shown = view.find((each) => each.name === field)
    if (!shown) continue
    const find: Relation['find'] = (ctx, record) => {
      const held = readField(shown, record, ctx)
      return isList(held)
        ? { lister: referredBy(registry, to, held.map(String)) }
        : typeof held === 'string'
          ? held
          : undefined
    }
    all.set(name, { target: registry.entityNamed(to), isMany: shown.shape.kind === 'list', find })
  }
  const isFree = (name: string): boolean => !view.some((field) => field.name === name)
  return new Map([...all].filter(([name, { target }]) => registry.served.has(target.name) && isFree(name)))
}

/** Checks the names and the key's scopes before anything is read. */
export function readIncludes(
  registry: Registry,
  ctx: Ctx,
  entity: Entity,
  paths: string[],
  depth = 1,
): Includes {
  if (paths.length === 0) return []
  if (depth > MAX_DEPTH)
    throw badParameter('include', `It follows at most ${MAX_DEPTH} relations in a row`, 'too_deep')
  const relations = relationsOf(registry, entity)
  return Array.from(
    groupBy(paths, (path) => path.split('.', 1).join()),
    ([name, its]) => {
      const relation = relations.get(name)
      if (!relation)
        throw badParameter(
          'include',
          `${entity.name} has ${relations.size > 0 ? `only the relations ${[...relations.keys()].join(', ')}` : 'no relations'}`,
        )
      requireScope(ctx, relation.target.model.scopes.read)
      const further = its.filter((path) => path !== name).map((path) => path.slice(name.length + 1))
      return { name, relation, below: readIncludes(registry, ctx, relation.target, further, depth + 1) }
    },
  )
}

interface Shown {
  record: Row
  body: Record<string, unknown>
}

const REFUSALS: string[] = [errors.unauthenticated.code, errors.forbidden.code]

/** An entity that is closed to the caller has no record for them. */
const unlessRefused = <T>(result: Result<T, AppError>, nothing: NoInfer<T>): Result<T, AppError> =>
  result.isErr() && REFUSALS.includes(result.error.code) ? ok(nothing) : result

class Inclusion {
  #count = 0
  readonly #single = new Map<string, Promise<Row | undefined>>()

  constructor(
    private readonly registry: Registry,
    private readonly ctx: Ctx,
  ) {}

  show(entity: Entity, record: Row): Shown {
    return { record, body: presentRecord(entity, record, this.ctx, this.registry) }
  }

  async add(parents: Shown[], includes: Includes): Promise<void> {
    const addOne = async ({ name, relation, below }: Includes[number]): Promise<void> => {
      const children: Shown[][] = []
      const step = relation.isMany ? AT_ONCE.many : AT_ONCE.one
      // So that the members stand in the order asked for, and one answer has one ETag.
      for (const { body } of parents) body[name] = null
      const fill = async ({ record, body }: Shown): Promise<void> => {
        const found = (await this.#related(relation, record))?.map((each) => this.show(relation.target, each))
        body[name] = (relation.isMany ? found?.map((each) => each.body) : found?.[0]?.body) ?? null
        children.push(found ?? [])
      }
      for (let from = 0; from < parents.length; from += step)
        await Promise.all(parents.slice(from, from + step).map(fill))
      await this.add(children.flat(), below)
    }
    await Promise.all(includes.map(addOne))
  }

  /** A list is whole, or the request is refused. */
  async #related({ target, find }: Relation, record: Row): Promise<Row[] | undefined> {
    const source = find(this.ctx, record)
    if (source === undefined) return undefined
    if (typeof source === 'string') {
      const asked =
        this.#single.get(source) ??
        Promise.resolve(this.registry.service(target).get(this.ctx, source)).then((got) =>
          ifFound(unlessRefused<Row | undefined>(got, undefined)),
        )
      this.#single.set(source, asked)
      this.#spend(1)
      return [(await asked) ?? []].flat()
    }
    const records: Row[] = []
    for (let after: string | undefined, limit = FIRST_PAGE_SIZE; ; limit = MAX_PAGE_SIZE) {
      const { items, next } = orThrow(
        unlessRefused(await source.lister.list(this.ctx, { filter: source.filter, after, limit }), {
          items: [],
        }),
      )
      this.#spend(Math.max(items.length, 1))
      records.push(...items)
      if (!(after = next)) return records
    }
  }

  #spend(records: number): void {
    if ((this.#count += records) <= MAX_RECORDS) return
    const reason = `"include" would add more than ${MAX_RECORDS} records. Ask for a smaller page, or list them by their own route`
    throw new Fault(errors.queryTooComplex({ reason }))
  }
}

export async function withIncluded(
  registry: Registry,
  ctx: Ctx,
  entity: Entity,
  records: Row[],
  includes: Includes,
): Promise<object[]> {
  const inclusion = new Inclusion(registry, ctx)
  const shown = records.map((record) => inclusion.show(entity, record))
  await inclusion.add(shown, includes)
  return shown.map(({ body }) => body)
}
