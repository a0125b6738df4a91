// Tells the pages what there is, as far as their caller may know.
import { join, relative } from 'node:path'
import type { FastifyInstance } from 'fastify'
import { err, ok } from 'neverthrow'
import { z } from 'zod'
import { errors } from '../../src/core/errors/errors.js'
import { Fault, orThrow } from '../../src/core/errors/results.js'
import { PACKAGE_ROOT } from '../../src/core/helpers/package.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { DUET } from '../../src/core/request/keys.js'
import { ALL_SCOPES, requireScope } from '../../src/core/request/scopes.js'
import type { RoutedEntity } from '../resource-routes.js'
import { toRoute } from '../route.js'
import type { Caller, Dependent, EntityView, Field, Service } from './contract.js'
import { addDataRoute, addOwnRoute, OWN_PATH } from './data-route.js'
import {
  describeEntity,
  fieldsToCreate,
  fieldsToUpdate,
  listsForAdmins,
  withUploads,
} from './describe-entity.js'
import { operationsFor } from './describe-operations.js'
import { limitsOn, limitsOnNew } from './limits.js'
import { mayEver, mayRead, mayTry, rightsOn } from './rights.js'

const ADMINS_SCOPES = ['backup', 'metrics']

/** By its path, since `npx duet` outside a project would fetch someone else's package of that name. */
function ownCommand(): string {
  const path = relative('.', join(PACKAGE_ROOT, 'dist/src/cli/main.js'))
  return `node ${/^[\w./\\@-]+$/.test(path) ? path : `"${path}"`}`
}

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

  const isForStrangers = ({ name }: Field): boolean =>
    !sessions.user.model.writable[name] || ['email', 'name', 'password'].includes(name)

  async function viewsFor(ctx: Ctx): Promise<EntityView[]> {
    const isUsers = ({ entity }: RoutedEntity): number => Number(entity === sessions.user)
    const known: EntityView[] = []
    for (const each of routed.toSorted((left, right) => isUsers(left) - isUsers(right))) {
      if (!(await mayRead(ctx, registry, each.entity))) continue
      const common = views.get(each) ?? describeEntity(registry, each)
      views.set(each, common)
      const view = orThrow(ctx.user).role === 'ADMIN' ? { ...common, ...listsForAdmins(each.entity) } : common
      const served = view.served.filter(
        (route) => (route !== 'update' && route !== 'delete') || mayEver(ctx, each.entity, route),
      )
      known.push({
        ...view,
        served,
        create: (await mayTry(ctx, registry, each.entity, 'create')) ? view.create : undefined,
      })
    }
    return known.map((view) => ({
      ...view,
      dependents: view.dependents.map((each) => namingOnly(known, each)),
    }))
  }

  async function callerOf(ctx: Ctx): Promise<Caller> {
    requireScope(ctx, ALL_SCOPES)
    const record = orThrow(await accountParts.profile.get(ctx))
    const { id, version, name, email, role, password } = record
    const entities = await viewsFor(ctx)
    const useless = registry.entities
      .filter((entity) => !entities.some((view) => view.name === entity.name) && entity !== sessions.user)
      .flatMap(({ model }) => Object.values(model.scopes))
    profileFields ??= withUploads(
      fieldsToUpdate(sessions.user, accountParts.profile.input),
      routed.find(({ entity }) => entity === sessions.user),
    )
    return {
      id,
      version,
      name,
      email,
      role,
      hasAccount: hasAccounts,
      hasPassword: settings.passwordLogin && password !== '',
      profile: profileFields,
      profileLimits: await limitsOn(ctx, registry, sessions.user, record),
      command: role === 'ADMIN' ? ownCommand() : undefined,
      scopes: registry.scopes.names.filter(
        (scope) => role === 'ADMIN' || ![...useless, ...ADMINS_SCOPES].includes(scope),
      ),
      entities,
      operations: await operationsFor(ctx, app[DUET]),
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
            ? (signUpFields ??= withUploads(fieldsToCreate(sessions.user, accountParts.signUp.input)).filter(
                isForStrangers,
              ))
            : undefined,
      },
      caller: user.isOk() ? await callerOf(ctx) : undefined,
    }
  })

  addDataRoute(app, '/login', 'user', () => true)

  function routedAs(name: unknown): RoutedEntity {
    const found = routed.find(({ entity }) => entity.name === name)
    if (!found) throw new Fault(errors.notFound({ entity: 'Entity' }))
    return found
  }

  addDataRoute(app, '/rights/:entity/:id', 'user', (ctx, { entity, id }) =>
    rightsOn(ctx, registry, routedAs(entity), String(id)),
  )

  const limits = toRoute({
    method: 'POST',
    url: `${OWN_PATH}/data/limits/:entity`,
    params: { entity: z.string() },
    body: z.record(z.string(), z.json()),
    returns: z.unknown(),
    async handler({ ctx, params, body }) {
      const { entity, operations } = routedAs(params.entity)
      return operations.includes('create') && (await mayTry(ctx, registry, entity, 'create'))
        ? ok(await limitsOnNew(ctx, registry, entity, body))
        : err(errors.forbidden({ entity: entity.name, rule: `${entity.name}.access.create` }))
    },
  })
  addOwnRoute(app, limits)
}
