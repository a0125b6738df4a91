import type { FastifyReply, FastifyRequest } from 'fastify'
import { z } from 'zod'
import { errorKinds } from '../../routes/route.js'
import { type CallerRule, callerRule } from '../core/definition/access.js'
import type { Entity, Fields } from '../core/definition/entity.js'
import { graphqlName, schemasByName } from '../core/definition/read-schema.js'
import type { Shape } from '../core/definition/shape.js'
import type { ErrorKind } from '../core/errors/define-error.js'
import type { Outcome } from '../core/errors/results.js'
import { isObject } from '../core/helpers/objects.js'
import { aFunction, oneOf, options } from '../core/helpers/options.js'
import type { Ctx } from '../core/request/ctx.js'
import type { Session } from '../services/accounts/logins.js'

export interface CookieOptions {
  path?: string
  domain?: string
  /** In seconds. */
  maxAge?: number
  expires?: Date
  httpOnly?: boolean
  secure?: boolean
  sameSite?: 'strict' | 'lax' | 'none'
}

/** The HTTP around an operation. On a socket there is no response, and what would set it does nothing. */
export interface OperationCall {
  /** On a socket, the request that opened it. */
  readonly request: FastifyRequest
  setHeader: (name: string, value: string) => void
  /** By default it is `httpOnly` and `sameSite: 'lax'`, for all paths of the service. */
  setCookie: (name: string, value: string, options?: CookieOptions) => void
  /** Sets the login cookie. Without a session, clears it. */
  setSession: (session?: Session) => void
}

export interface OperationSpec<Input extends Fields, Value> {
  /** The GraphQL field, and the OpenAPI `operationId`. */
  name: string
  /** GET makes a query, and any other method a mutation. */
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'
  url: string
  /** In REST each comes from the path by its name. The rest come from the body, or from the query for GET and DELETE. */
  input?: Input
  /** Only what it declares is sent. Without it, REST answers 204 and GraphQL `true`. */
  returns?: z.ZodType<Value>
  /** The kinds that `run` may fail with, for the OpenAPI document. */
  errors?: readonly ErrorKind[]
  /** `user` by default. */
  access?: CallerRule
  /** What a key needs. `all` by default. */
  scope?: string
  /** The console offers it on a record's page, and fills in `id`. */
  on?: Entity
  /** For OpenAPI and the console. */
  summary?: string
  /** For GraphQL. */
  description?: string
  tags?: string[]
  operationId?: string
  status?: number
  /** How many records it is expected to load, for GraphQL's limit on a document. */
  records?: number
  run(ctx: Ctx, input: z.output<z.ZodObject<Input>>, call: OperationCall): Outcome<NoInfer<Value>>
}

/** What Duet's own operations need besides, to keep the shapes that they were released with. */
export interface BuiltInExtras<Value> {
  isBuiltIn?: boolean
  /** In place of `input`: an object that the service validates. It is the body, and the argument `input`. */
  whole?: { shape: Shape; owner: string; isVersioned?: boolean }
  inRest?: Pick<OperationSpec<Fields, Value>, 'status' | 'returns'>
  logsIn?: boolean
  isOnlyRest?: boolean
  onRest?(reply: FastifyReply, value: Value): void
}

export type AnyOperation = OperationSpec<Fields, unknown> & BuiltInExtras<unknown>

const text = z.string().optional()

export const operationOptions = options({
  name: graphqlName,
  method: oneOf('GET', 'POST', 'PUT', 'PATCH', 'DELETE'),
  url: z.string(),
  input: schemasByName.optional(),
  returns: z.instanceof(z.core.$ZodType, { error: 'must be a zod schema' }).optional(),
  errors: errorKinds.optional(),
  access: callerRule.optional(),
  scope: text,
  on: z.custom((entity) => isObject(entity) && isObject(entity.model), 'must be an entity').optional(),
  summary: text,
  description: text,
  tags: z.array(z.string()).optional(),
  operationId: text,
  status: z.int().min(200).max(399).optional(),
  records: z.number().min(0).optional(),
  run: aFunction,
})
