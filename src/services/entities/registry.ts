import { ok } from 'neverthrow'
import type { Services } from '../../core/definition/access.js'
import { asEntity } from '../../core/definition/define-entity.js'
import { checkAsyncDefaults } from '../../core/definition/entity-checks.js'
import type { Entity, EntityModel, Row } from '../../core/definition/entity.js'
import type { Overrides, Service, ServiceOf } from '../../core/definition/service.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, ifFound, orThrow } from '../../core/errors/results.js'
import { StartError } from '../../core/errors/start-error.js'
import { isId } from '../../core/helpers/ids.js'
import { LOST_RACE } from '../../core/helpers/retry.js'
import { valuesIn } from '../../core/lists/conditions.js'
import type { Ctx } from '../../core/request/ctx.js'
import { Scopes } from '../../core/request/scopes.js'
import { transactionOf } from '../../db/ctx-transaction.js'
import type { Database } from '../../db/database.js'
import { journalOf } from '../../db/journal/journal.js'
import { MemoryStore } from '../../db/store/memory-store.js'
import type { Store } from '../../db/store/store.js'
import { Checks } from './checks.js'
import { EntityService, type ServiceSurroundings } from './entity-service.js'
import { withOverrides } from './overrides.js'
import { type Dependent, removeAll } from './removal.js'
import { traced } from './traced.js'

export interface Registration {
  operations?: (generated: Service) => Overrides<Service>
  /** For an entity whose records nobody deletes: tells, from memory, that one exists. */
  isKnown?: (id: string) => boolean
  vet?: ServiceSurroundings['vet']
  saved?: ServiceSurroundings['saved']
}

interface Entry extends Registration {
  entity: Entity
  service: Service
}

/** The entities of one app, and their services. */
export class Registry {
  readonly scopes = new Scopes()
  readonly #entries = new Map<string, Entry>()
  /** The deletes under way, by id. */
  readonly #removals = new Map<string, Promise<unknown>>()

  constructor(private readonly db: Database) {}

  get entities(): Entity[] {
    return [...this.#entries.values()].map(({ entity }) => entity)
  }

  add(entity: Entity, registration: Registration = {}): Service {
    const clash = this.entities.find(({ model }) => model.table === entity.model.table)
    if (clash)
      throw new StartError(
        `${entity.name}: an entity named ${clash.name} is registered already, and has its table. Give one of them another name.`,
      )
    const storeFor = (ctx: Ctx): Store => this.db.storeFor(ctx)
    const service = this.#build(entity, registration, {
      storeFor,
      vet: registration.vet,
      saved: registration.saved,
      linksIn: (values) =>
        Object.entries(entity.model.references).flatMap(([field, { to }]) => {
          const target = this.#entry(to)
          const ids = target.isKnown ? [] : valuesIn(values[field]).filter((id) => typeof id === 'string')
          return ids.map((id) => ({ entity: target.entity, id }))
        }),
      remove: async (ctx, id, find) =>
        this.dependentsOf(entity).length === 0
          ? removeOne(storeFor(ctx), entity, await find(ctx))
          : this.#removeWithDependents(ctx, entity, id, find),
    })
    this.#entries.set(entity.name, { ...registration, entity, service })
    if (!entity.name.startsWith('_')) this.scopes.add(...Object.values(entity.model.scopes))
    return service
  }

  /** The same service on a store of its own, in memory. */
  twinOf(entity: Entity): Service {
    const store = new MemoryStore()
    return this.#build(entity, this.#entry(entity.name), {
      storeFor(ctx) {
        if (!transactionOf(ctx)?.isClients) return store
        throw new Fault(errors.badRequest({ reason: 'The twin in memory cannot be part of a transaction' }))
      },
      linksIn: () => [],
      saved: noteEffect,
      remove: async (ctx, _id, find) => {
        const record = await find(ctx)
        noteEffect(ctx)
        return removeOne(store, entity, record)
      },
    })
  }

  service<E extends Entity>(entity: E): ServiceOf<E>
  service(entity: Entity): Service {
    return this.#entry(asEntity(entity, 'app.service').name).service
  }

  readonly services: Services = (entity) => this.service(entity)

  /** For a caller who holds `User`: the app may have added to it. */
  readonly current = (entity: Entity): Entity => this.#entries.get(entity.name)?.entity ?? entity

  /** The checks of a registered entity, with other inputs or rules. */
  checksOf(entity: Entity, differences: Partial<EntityModel>): Checks {
    return new Checks(
      { ...entity, model: { ...entity.model, ...differences } },
      { storeFor: (ctx) => this.db.storeFor(ctx), service: this.services, canReferTo: this.#canReferTo },
    )
  }

  /** Which of these has a record of this id, whoever may read it. */
  async entityOf(ctx: Ctx, entities: Entity[], id: string): Promise<Entity | undefined> {
    const store = this.db.storeFor(ctx)
    const rows = isId(id) ? await Promise.all(entities.map((entity) => store.get(entity, id))) : []
    return entities[rows.findIndex((row) => row !== undefined)]
  }

  named(name: string): { entity: Entity; service: Service } {
    return this.#entry(name)
  }

  readonly dependentsOf = (target: Entity): Dependent[] =>
    this.entities.flatMap((entity) =>
      Object.entries(entity.model.references)
        .filter(([, { to }]) => to === target.name)
        .map(([field, reference]) => ({ ...reference, entity, field })),
    )

  /** What can be checked only once all entities are known. */
  async check(): Promise<void> {
    for (const { name, model } of this.entities) {
      for (const [field, shape] of Object.entries(model.fields))
        await checkAsyncDefaults(`${name}.${field}`, shape)
      for (const [field, { to }] of Object.entries(model.references)) {
        if (this.#entries.has(to)) continue
        throw new StartError(
          `${name}.${field}: it refers to ${to}, which is not registered. Register resource(${to}).`,
        )
      }
    }
  }

  #entry(name: string): Entry {
    const entry = this.#entries.get(name)
    if (!entry)
      throw new StartError(`${name} has no service yet. First await app.register(resource(${name})).`)
    return entry
  }

  #build(
    entity: Entity,
    { operations }: Registration,
    surroundings: Omit<ServiceSurroundings, 'canReferTo' | 'service'>,
  ): Service {
    const generated = new EntityService(entity, {
      ...surroundings,
      service: this.services,
      canReferTo: this.#canReferTo,
    })
    return traced(entity, withOverrides(generated, operations))
  }

  async #removeWithDependents(
    ctx: Ctx,
    entity: Entity,
    id: string,
    find: (ctx: Ctx) => Promise<Row>,
  ): Promise<Row> {
    const removal = this.db.transaction(ctx, async (inside, transaction) => {
      const record = await find(inside)
      await removeAll(inside, transaction, this.dependentsOf, entity, [record])
      return ok(record)
    })
    this.#removals.set(id, Promise.resolve(removal))
    const removed = await removal
    this.#removals.delete(id)
    return orThrow(removed)
  }

  readonly #canReferTo = async (ctx: Ctx, name: string, id: string): Promise<boolean> => {
    const { entity, service, isKnown } = this.#entry(name)
    if ((ctx.isSystem || entity.model.access.read === 'user') && isKnown?.(id)) return true
    // Otherwise a steady stream of new references would make the delete start over until it gave up.
    await this.#removals.get(id)
    return ifFound(await service.get(ctx.withoutScopes(), id)) !== undefined
  }
}

function noteEffect(ctx: Ctx): void {
  const journal = journalOf(ctx)
  if (journal) journal.hasOtherEffects = true
}

async function removeOne(store: Store, entity: Entity, record: Row): Promise<Row | typeof LOST_RACE> {
  return (await store.write({ kind: 'delete', entity, row: record })) ? record : LOST_RACE
}
