import type { Services } from '../../core/definition/access.js'
import { asEntity } from '../../core/definition/define-entity.js'
import { checkAsyncDefaults } from '../../core/definition/entity-checks.js'
import type { Entity } from '../../core/definition/entity.js'
import type { Showing } from '../../core/definition/present.js'
import { publicPart } from '../../core/definition/read-rule.js'
import type { Overrides, Service, ServiceOf } from '../../core/definition/service.js'
import { checkVias } from '../../core/definition/via.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, ifFound } from '../../core/errors/results.js'
import { rootMessage, StartError } from '../../core/errors/start-error.js'
import { isId } from '../../core/helpers/ids.js'
import { groupBy } from '../../core/helpers/objects.js'
import type { Ctx } from '../../core/request/ctx.js'
import { Scopes } from '../../core/request/scopes.js'
import type { Commits } from '../../db/commits.js'
import { transactionOf } from '../../db/ctx-transaction.js'
import type { Database } from '../../db/database.js'
import { journalOf } from '../../db/journal/journal.js'
import { MemoryStore } from '../../db/store/memory-store.js'
import type { Store } from '../../db/store/store.js'
import type { Dependent } from '../writes/expand.js'
import { noListeners } from '../writes/listeners.js'
import type { Surroundings } from '../writes/write.js'
import { EntityService } from './entity-service.js'
import { withOverrides } from './overrides.js'
import { traced } from './traced.js'

export interface Registration {
  operations?: (generated: Service) => Overrides<Service>
  /** For an entity whose records nobody deletes: tells, from memory, that one exists. */
  isKnown?: (id: string) => boolean
  vet?: Surroundings['vet']
}

interface Entry extends Registration {
  entity: Entity
  service: Service
}

/** The entities of one app, and their services. It is what their writes see of the app. */
export class Registry implements Surroundings, Showing {
  readonly scopes = new Scopes()
  readonly listeners = noListeners()
  /** The names of those that a transport serves. Only to these does a client's filter or `include` lead. */
  readonly served = new Set<string>()
  readonly paths = new Map<string, string>()
  readonly #entries = new Map<string, Entry>()
  #hasStarted = false
  #dependents = new Map<string, Dependent[]>()

  readonly commits: Commits

  constructor(private readonly db: Database) {
    this.commits = db.commits
  }

  get entities(): Entity[] {
    return [...this.#entries.values()].map(({ entity }) => entity)
  }

  add(entity: Entity, registration: Registration = {}): Service {
    const clash = this.entities.find(({ model }) => model.table === entity.model.table)
    if (clash)
      throw new StartError(
        `${entity.name}: an entity named ${clash.name} is registered already, and has its table. Give one of them another name.`,
      )
    const service = serviceOf(this, entity, registration)
    this.#entries.set(entity.name, { ...registration, entity, service })
    const references = this.entities.flatMap((each) =>
      Object.entries(each.model.references).map(([field, reference]) => ({
        ...reference,
        entity: each,
        field,
      })),
    )
    this.#dependents = groupBy(references, ({ to }) => to)
    if (!entity.name.startsWith('_')) this.scopes.add(...Object.values(entity.model.scopes))
    return service
  }

  /** The same service on a store of its own, in memory. */
  twinOf(entity: Entity): Service {
    const store = new MemoryStore()
    const storeFor = (ctx: Ctx): Store => {
      if (!transactionOf(ctx)?.isClients) return store
      throw new Fault(errors.badRequest({ reason: 'The twin in memory cannot be part of a transaction' }))
    }
    const twin: Surroundings = {
      commits: this.commits,
      service: this.service,
      canReferTo: this.canReferTo,
      vet: this.vet,
      current: this.current,
      entityNamed: this.entityNamed,
      referredIn: this.storeFor,
      listeners: noListeners(),
      linksTo: () => [],
      dependentsOf: () => [],
      storeFor,
      async send(ctx, _turn, changes) {
        const [hasWon, journal] = [await storeFor(ctx).write(changes), journalOf(ctx)]
        if (journal) journal.hasOtherEffects = true
        return hasWon
      },
    }
    return serviceOf(twin, entity, this.#entry(entity.name))
  }

  #service<E extends Entity>(entity: E): ServiceOf<E>
  #service(entity: Entity): object {
    return this.#entry(asEntity(entity, 'app.service').name).service
  }

  readonly service: Services = (entity) => this.#service(entity)

  readonly storeFor = (ctx: Ctx): Store => this.db.storeFor(ctx)

  readonly referredIn = this.storeFor

  readonly entityNamed = (name: string): Entity => this.#entry(name).entity

  readonly send: Surroundings['send'] = async (ctx, turn, changes) => {
    await this.commits.makeWay(ctx, turn, changes, true)
    return this.storeFor(ctx).write(changes)
  }

  readonly vet: Surroundings['vet'] = (write, values, before) =>
    this.#entry(write.entity.name).vet?.(write, values, before) ?? values

  readonly dependentsOf = ({ name }: Entity): Dependent[] => this.#dependents.get(name) ?? []

  readonly linksTo: Surroundings['linksTo'] = (name, ids) => {
    const { entity, isKnown } = this.#entry(name)
    return isKnown ? [] : ids.map((id) => ({ entity, id }))
  }

  readonly canReferTo: Surroundings['canReferTo'] = async (ctx, name, id) => {
    const { entity, service, isKnown } = this.#entry(name)
    if ((ctx.isSystem || entity.model.access.read === 'user') && isKnown?.(id)) return true
    return ifFound(await service.get(ctx.withoutScopes(), id)) !== undefined
  }

  readonly current = (entity: Entity): Entity => this.#entries.get(entity.name)?.entity ?? entity

  /** Which of these has a record of this id, whoever may read it. */
  async entityOf(ctx: Ctx, entities: Entity[], id: string): Promise<Entity | undefined> {
    const store = this.db.storeFor(ctx)
    const rows = isId(id) ? await Promise.all(entities.map((entity) => store.get(entity, id))) : []
    return entities[rows.findIndex((row) => row !== undefined)]
  }

  named(name: string): { entity: Entity; service: Service } {
    return this.#entry(name)
  }

  /** Before the start, an entity may be registered after its listeners. */
  checkListeners(): void {
    const { onChange, appendOnChange } = this.listeners
    const targets = [...appendOnChange.values()].flat().map(({ target }) => target.name)
    if (this.#hasStarted)
      for (const name of [...onChange.keys(), ...appendOnChange.keys(), ...targets]) this.#entry(name)
  }

  /** What can be checked only once all entities are known. */
  async check(): Promise<void> {
    this.#hasStarted = true
    this.checkListeners()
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
    for (const entity of this.entities) checkVias(entity, this.entityNamed)
    try {
      for (const entity of this.entities) publicPart(entity, this.entityNamed)
    } catch (cause) {
      throw new StartError(`${rootMessage(cause)}.`)
    }
  }

  #entry(name: string): Entry {
    const entry = this.#entries.get(name)
    if (!entry)
      throw new StartError(`${name} has no service yet. First await app.register(resource(${name})).`)
    return entry
  }
}

const serviceOf = (app: Surroundings, entity: Entity, { operations }: Registration): Service =>
  traced(entity, withOverrides(new EntityService(app, entity), operations))
