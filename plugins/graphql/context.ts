import { validateHeaderName, validateHeaderValue } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { DocumentNode, GraphQLSchema } from 'graphql'
import type { CallerRule } from '../../src/core/definition/access.js'
import type { CacheHint } from '../../src/core/definition/entity.js'
import type { Ctx } from '../../src/core/request/ctx.js'

/** Augment this to type what `app.gql.provide` gives to every resolver. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by users
export interface SchemaData {}

/** Augment this to type what `app.gql.providePerRequest` gives to one request's resolvers. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by users
export interface RequestData {}

export interface ProvidedData {
  schema: SchemaData
  perRequest: Map<string, (request: FastifyRequest) => unknown>
}

/** What Duet needs to know of a field or type. It travels in `extensions.duet`. */
export interface Policy {
  /** A root field without one is for logged-in users. */
  access?: CallerRule
  /** What a key needs. A root field, or a field added to an entity, needs `all` unless it names one. */
  scope?: string
  cache?: CacheHint
  /** How many records the field is expected to load, for the limit on a document's estimate. */
  records?: number
  /** @internal Groups other fields and has no data of its own. */
  namespace?: boolean
  /** @internal Costs its `records` once for a list, however long the page. */
  total?: boolean
  /** @internal The fields of this type run one after another. */
  serial?: boolean
  /** @internal Each value of this type counts as a record. */
  entity?: boolean
  /** @internal Anyone can make up a value of this type, so its fields are as closed as root fields. */
  external?: boolean
}

declare module 'graphql' {
  /* eslint-disable @typescript-eslint/no-unused-vars -- the names must match graphql's */
  interface GraphQLFieldExtensions<_TSource, _TContext, _TArgs> {
    duet?: Policy
  }
  interface GraphQLObjectTypeExtensions<_TSource, _TContext> {
    duet?: Policy
  }
  /* eslint-enable @typescript-eslint/no-unused-vars */
  interface GraphQLInterfaceTypeExtensions {
    duet?: Policy
  }
  interface GraphQLUnionTypeExtensions {
    duet?: Policy
  }
}

/** The third argument of every resolver. */
export class GraphqlContext {
  readonly ctx: Ctx
  readonly schemaData: SchemaData
  /** @internal The strictest of the cache hints met so far. */
  maxAge = Infinity
  /** @internal */
  isPrivate = false
  /** @internal In a mutation, the resolvers that have not finished. */
  running?: Set<Promise<unknown>>
  /** @internal The latest field of a mutation namespace. */
  lastInLine?: Promise<unknown>
  /** @internal What Mercurius is to run. */
  execution?: { variables: Record<string, unknown>; document?: DocumentNode; schema?: GraphQLSchema }
  readonly #request: FastifyRequest
  readonly #provided: ProvidedData
  #requestData: RequestData | undefined

  /** @internal */
  constructor(
    ctx: Ctx,
    request: FastifyRequest,
    provided: ProvidedData,
    /** @internal Absent on a socket. Not named `reply`, which Mercurius would take for its own. */
    readonly response?: FastifyReply,
  ) {
    this.ctx = ctx
    this.schemaData = provided.schema
    this.#request = request
    this.#provided = provided
  }

  /** @internal The same request, under another `Ctx`. */
  with(ctx: Ctx): GraphqlContext {
    return new GraphqlContext(ctx, this.#request, this.#provided, this.response)
  }

  /** On a socket, the request that opened it. Reading it makes the response private to caches. */
  get request(): FastifyRequest {
    this.isPrivate = true
    return this.#request
  }

  /** Worked out at first use. Reading it makes the response private to caches. */
  get requestData(): RequestData {
    const { request } = this
    this.#requestData ??= Object.fromEntries(
      [...this.#provided.perRequest].map(([name, read]) => [name, read(request)]),
    )
    return this.#requestData
  }

  /** Does nothing on a socket. */
  setHeader(name: string, value: string): void {
    this.#writeHeader(name, [value])
  }

  appendHeader(name: string, value: string): void {
    const earlier = this.response?.getHeader(name) ?? []
    this.#writeHeader(name, [...[earlier].flat().map(String), value])
  }

  #writeHeader(name: string, values: string[]): void {
    // Checked now, so that a bad value fails this field and not the whole response.
    validateHeaderName(name)
    for (const value of values) validateHeaderValue(name, value)
    if (name.toLowerCase() === 'set-cookie') this.isPrivate = true
    this.response?.removeHeader(name).header(name, values.length === 1 ? values[0] : values)
  }
}
