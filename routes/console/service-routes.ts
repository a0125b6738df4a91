// Tells the pages what there is, as far as their caller may know.
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/core/errors/errors.js'
import { Fault, orThrow } from '../../src/core/errors/results.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { DUET } from '../../src/core/request/keys.js'
import { ALL_SCOPES, requireScope } from '../../src/core/request/scopes.js'
import type { RoutedEntity } from '../resource-routes.js'
import type { Caller, Dependent, EntityView, Field, Service } from './contract.js'
import { addDataRoute } from './data-route.js'
import { describeEntity, fieldsToCreate, fieldsToUpdate } from './describe-entity.js'
import { lockedFields, mayCreate, mayRead, rightsOn } from './rights.js'

const ADMINS_SCOPES = ['backup', 'metrics']

function namingOnly(known: EntityView[], dependent: Dependent): Dependent {
  const further = dependent.further.map((plural) =>
    known.some((view) => view.plural === plural) ? plural : 'OtherRecords',
  )
  const unnamed = !known.some(({ name }) => name === dependent.entity) && {
    entity: '',
    plural: 'OtherRecords',
    field: '',
  }
  return { ...dependent, ...unnamed, further: [...new Set(further)] }
}

export function addServiceRoutes(app: FastifyInstance, hasAccounts: boolean): void {
  const { about, accountParts, links, registry, routed, sessions, settings } = app[DUET]
  // Once, since describing a field runs its default.
  const views = new Map<RoutedEntity, EntityView>()
  let profileFields: Field[] | undefined
  let signUpFields: Field[] | undefined

  async function viewsFor(ctx: Ctx): Promise<EntityView[]> {
    const isUsers = ({ entity }: RoutedEntity): number => Number(entity === sessions.user)
    const known: EntityView[] = []
    for (const each of routed.toSorted((left, right) => isUsers(left) - isUsers(right))) {
      if (!(await mayRead(ctx, registry, each.entity))) continue
      const view = views.get(each) ?? describeEntity(registry, each)
      views.set(each, view)
      known.push((await mayCreate(ctx, registry, each.entity)) ? view : { ...view, create: undefined })
    }
    return known.map((view) => ({
      ...view,
      dependents: view.dependents.map((each) => namingOnly(known, each)),
    }))
  }

  async function callerOf(ctx: Ctx): Promise<Caller> {
    requireScope(ctx, ALL_SCOPES)
    const record = orThrow(await accountParts.profile.get(ctx))
    const { id, name, email, role, password } = record
    const locked = await lockedFields(ctx, registry, sessions.user, record)
    const entities = await viewsFor(ctx)
    const useless = registry.entities
      .filter((entity) => !entities.some((view) => view.name === entity.name) && entity !== sessions.user)
      .flatMap(({ model }) => Object.values(model.scopes))
    profileFields ??= fieldsToUpdate(sessions.user, accountParts.profile.input)
    return {
      id,
      name,
      email,
      role,
      hasAccount: hasAccounts,
      hasPassword: settings.passwordLogin && password !== '',
      profile: profileFields.filter((field) => !locked.includes(field.name)),
      scopes: registry.scopes.names.filter(
        (scope) => role === 'ADMIN' || ![...useless, ...ADMINS_SCOPES].includes(scope),
      ),
      entities,
    }
  }

  addDataRoute(app, '/service', 'public', async (ctx): Promise<Service> => {
    const password = hasAccounts && settings.passwordLogin
    const { user } = ctx
    if (user.isErr() && user.error.code === errors.unavailable.code) throw new Fault(user.error)
    return {
      name: about.name,
      version: about.version,
      login: {
        password,
        provider: settings.oidcClientId !== undefined,
        reset: password && links !== undefined,
        signUp:
          password && settings.signUp
            ? (signUpFields ??= fieldsToCreate(sessions.user, accountParts.signUp.input))
            : undefined,
      },
      caller: user.isOk() ? await callerOf(ctx) : undefined,
    }
  })

  addDataRoute(app, '/login', 'user', () => true)

  addDataRoute(app, '/rights/:entity/:id', 'user', (ctx, params) => {
    const found = routed.find(({ entity }) => entity.name === params.entity)
    if (!found) throw new Fault(errors.notFound({ entity: 'Entity' }))
    return rightsOn(ctx, registry, found, String(params.id))
  })
}
