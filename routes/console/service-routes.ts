// Tells the pages what there is, and what their caller may do. The public API checks each request again.
import type { FastifyInstance } from 'fastify'
import { ok } from 'neverthrow'
import { passesNamed, passesRule } from '../../src/core/definition/access.js'
import type { Entity } from '../../src/core/definition/entity.js'
import { readableBy } from '../../src/core/definition/read-rule.js'
import { errors } from '../../src/core/errors/errors.js'
import { attempt, Fault, orThrow } from '../../src/core/errors/results.js'
import type { Ctx, CurrentUser } from '../../src/core/request/ctx.js'
import { DUET, type Internals } from '../../src/core/request/keys.js'
import { ALL_SCOPES, requireScope } from '../../src/core/request/scopes.js'
import type { RoutedEntity } from '../resource-routes.js'
import type { Caller, EntityView, Rights, Service } from './contract.js'
import { addDataRoute } from './data-route.js'
import { declaredFields, describeEntity } from './describe-entity.js'
import { describeFields } from './describe-field.js'

/** A function needs the input, so only a try can tell. */
const mayCreate = (user: CurrentUser, { model: { access } }: Entity): boolean =>
  typeof access.create === 'function' ||
  access.create === 'public' ||
  passesNamed(user, access.create, { creatorId: user.id })

async function rightsOn(
  { registry }: Internals,
  ctx: Ctx,
  routed: RoutedEntity,
  id: string,
): Promise<Rights> {
  const { entity, operations } = routed
  const checks = registry.checksOf(entity, {})
  const record = await checks.existing(ctx, id)
  const may = async (operation: 'update' | 'delete'): Promise<boolean> =>
    operations.includes(operation) &&
    (await attempt(async () => ok(await checks.writable(ctx, operation, id)))).isOk()
  const locked: string[] = []
  for (const [field, rule] of Object.entries(entity.model.writable))
    if (rule && !(await passesRule(ctx, rule, record, registry.services))) locked.push(field)
  return { update: await may('update'), delete: await may('delete'), locked }
}

export function addServiceRoutes(app: FastifyInstance, hasAccounts: boolean): void {
  const duet = app[DUET]
  const { about, accountParts, links, registry, routed, sessions, settings } = duet
  const views = new Map<RoutedEntity, EntityView>()

  async function viewFor(ctx: Ctx, user: CurrentUser, each: RoutedEntity): Promise<EntityView[]> {
    // A rule that fails keeps its link, so that the list can show the error.
    const readable = await attempt(async () => ok(await readableBy(ctx, each.entity, registry.services)))
    if (readable.isOk() && readable.value.length === 0) return []
    const view = views.get(each) ?? describeEntity(registry, each)
    views.set(each, view)
    return [mayCreate(user, each.entity) ? view : { ...view, create: undefined }]
  }

  async function callerOf(ctx: Ctx, user: CurrentUser): Promise<Caller> {
    requireScope(ctx, ALL_SCOPES)
    const { id, name, email, role, password } = orThrow(await accountParts.profile.get(ctx))
    const isUsers = ({ entity }: RoutedEntity): number => Number(entity === sessions.user)
    const entities = routed.toSorted((left, right) => isUsers(left) - isUsers(right))
    return {
      id,
      name,
      email,
      role,
      hasAccount: hasAccounts,
      hasPassword: settings.passwordLogin && password !== '',
      profile: declaredFields(sessions.user, accountParts.profile.input),
      scopes: registry.scopes.names,
      entities: (await Promise.all(entities.map((each) => viewFor(ctx, user, each)))).flat(),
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
        signUp: password && settings.signUp ? describeFields(accountParts.signUp.input) : undefined,
      },
      caller: user.isOk() ? await callerOf(ctx, user.value) : undefined,
    }
  })

  addDataRoute(app, '/login', 'user', () => true)

  addDataRoute(app, '/rights/:entity/:id', 'user', (ctx, params) => {
    const found = routed.find(({ entity }) => entity.name === params.entity)
    if (!found) throw new Fault(errors.notFound({ entity: 'Entity' }))
    return rightsOn(duet, ctx, found, String(params.id))
  })
}
