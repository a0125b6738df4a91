// One operation, as a route and as a field.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { z } from 'zod'
import { asChanges, bodyOf } from '../../routes/parameters.js'
import { writeOptions } from '../../routes/preconditions.js'
import { parametersIn, toRoute } from '../../routes/route.js'
import type { GraphqlContext } from '../../plugins/graphql/context.js'
import type { Fields } from '../core/definition/entity.js'
import { shapeOf } from '../core/definition/read-schema.js'
import { mayBeAbsent } from '../core/definition/shape.js'
import { invalid } from '../core/definition/validation.js'
import type { Issue } from '../core/errors/errors.js'
import { Fault, type Outcome } from '../core/errors/results.js'
import { StartError } from '../core/errors/start-error.js'
import { isObject, pickBy } from '../core/helpers/objects.js'
import { DUET } from '../core/request/keys.js'
import { expecting } from '../services/entities/overrides.js'
import { runnerOf } from './call.js'
import type { AnyOperation } from './operation.js'

/** Input is read as GraphQL can send it too. */
const SHARED = { inUrl: {}, inBody: {} }

const isInQuery = (method: string): boolean => method === 'GET' || method === 'DELETE'

type Unread = Record<'query' | 'body', boolean>

/** A request without a body gives no values. */
function bodySchema(name: string, fields: Fields): z.ZodType {
  const isOptional = Object.values(fields).every((schema) => mayBeAbsent(shapeOf(schema, name, 'input')))
  return isOptional ? z.object(fields).prefault({}) : z.object(fields)
}

/** Input in a part of the request that the route does not read would be lost. */
function refuseMisplaced({ input = {}, method }: AnyOperation, request: FastifyRequest, route: Unread): void {
  const { body, query } = request
  const stray = [
    ...(route.body && isObject(body) ? Object.keys(body) : []),
    ...(route.query && isObject(query)
      ? Object.keys(query).filter((name) => Object.hasOwn(input, name))
      : []),
  ]
  const message = `This ${method} takes its input from the path and the ${isInQuery(method) ? 'query string' : 'body'}`
  const issue = (name: string): Issue => ({
    path: [name.slice(0, 100)],
    code: 'unknown_field',
    message: Object.hasOwn(input, name) ? message : 'Unknown field',
  })
  if (stray.length > 0) throw new Fault(invalid(stray.map(issue)))
}

export function routeOf(app: FastifyInstance, spec: AnyOperation, checksReturns = false): RouteOptions {
  const { prefix } = app
  const run = runnerOf(app[DUET].registry, spec, checksReturns)
  const { name, method, url, input = {}, whole, logsIn } = spec
  const {
    returns,
    errors,
    access,
    scope,
    summary,
    tags,
    status,
    operationId = name,
  } = { ...spec, ...spec.inRest }
  const inPath = parametersIn(prefix + url)
  const stray = inPath.find((parameter) => !Object.hasOwn(input, parameter))
  if (stray !== undefined)
    throw new StartError(`operation(${name}): "${stray}" is in the URL, and must be in "input" too.`)
  const others = pickBy(input, (_, field) => !inPath.includes(field))
  const hasOthers = Object.keys(others).length > 0
  const unread = { query: !hasOthers || !isInQuery(method), body: !hasOthers || isInQuery(method) }
  const route = toRoute(
    {
      ...{ method, url, returns, errors, access, scope, summary, tags, status, operationId },
      params: inPath.length > 0 ? pickBy(input, (_, field) => inPath.includes(field)) : undefined,
      query: unread.query ? undefined : others,
      body: unread.body ? undefined : bodySchema(name, others),
      handler({ ctx, params, query, body, request, reply }) {
        const { headers } = request
        if (!spec.isBuiltIn) refuseMisplaced(spec, request, unread)
        const given: Record<string, unknown> = !whole
          ? { ...(isObject(body) && body), ...query, ...params }
          : whole.isVersioned
            ? { input: asChanges(bodyOf(whole.shape, request), headers), ...writeOptions(headers) }
            : { input: bodyOf(whole.shape, request) }
        const isConditional = !spec.isBuiltIn && typeof given.id === 'string' && 'if-match' in headers
        const caller = isConditional ? expecting(ctx, String(given.id), writeOptions(headers)) : ctx
        return run(caller, given, { request, response: reply }).map((value) => {
          spec.onRest?.(reply, value)
          return value
        })
      },
    },
    prefix,
    SHARED,
  )
  const { config } = route
  const more = whole
    ? { body: whole.shape, versioned: whole.isVersioned }
    : { isConditional: !spec.isBuiltIn && method !== 'GET' && Object.hasOwn(input, 'id') }
  const doc = config?.doc && { ...config.doc, ...more }
  return { ...route, config: { ...config, doc, logsIn } }
}

export function addField(app: FastifyInstance, spec: AnyOperation, checksReturns = false): void {
  const { schema, registry } = app[DUET]
  const run = runnerOf(registry, spec, checksReturns)
  const { name, method, input: args, returns, access, scope, description, records, whole } = spec
  const field = {
    ...{ access, scope, description, records },
    returns: returns ?? z.boolean(),
    resolve: (_root: unknown, given: Record<string, unknown>, context: GraphqlContext): Outcome<unknown> =>
      run(context.ctx, given, context).map((value) => (returns ? value : true)),
  }
  if (whole) schema.builtInWithInput(name, whole.shape, whole.owner, field, whole.isVersioned)
  else if (spec.isBuiltIn) schema.builtIn(method === 'GET' ? 'Query' : 'Mutation', name, { ...field, args })
  else schema[method === 'GET' ? 'query' : 'mutation'](name, { ...field, args })
}
