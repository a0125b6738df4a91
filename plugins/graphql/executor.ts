import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import {
  type ExecutionResult,
  getVariableValues,
  type GraphQLSchema,
  OperationTypeNode,
  subscribe,
} from 'graphql'
import mercurius from 'mercurius'
import { err, ok, type Result } from 'neverthrow'
import { MAX_ATOMIC_MEMBERS } from '../../src/core/definition/service.js'
import { invalid } from '../../src/core/definition/validation.js'
import { errors } from '../../src/core/errors/errors.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { DUET } from '../../src/core/request/keys.js'
import type { RequestRecord } from '../../src/core/request/request-record.js'
import { inSpan, isTracing } from '../../src/core/request/tracing.js'
import { atomically } from './atomic.js'
import type { GraphqlContext, ProvidedData } from './context.js'
import { Documents, type Operation } from './documents.js'
import { PersistedQueries } from './persisted-queries.js'
import { estimateRecords, MAX_RECORDS } from './record-estimate.js'
import { type Refusal, unreadable, variablesRefusal } from './request-errors.js'
import { errorOfField } from './responses.js'

const RUNS_BEFORE_COMPILING = 3
const MAX_LOGGED_NAME = 100

// Mercurius caches every text that it is given, however long. So a document that is not to be compiled goes in
// under this text, and the preExecution hook puts the real one in its place.
const STAND_IN = '{ __typename }'

/** An operation that may run. */
export interface Plan {
  operation: Operation
  variables: Record<string, unknown>
  records: number
}

export interface Schemas {
  plain: GraphQLSchema
  /** The same, but each field looks for directives. Only documents that have one run on it. */
  withDirectives: GraphQLSchema
}

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    executor: Executor
  }
}

interface Parameters {
  query: string
  /** Keep the query under this. */
  hash?: string
  name?: string
  variables: Record<string, unknown>
}

function readParameters(parameters: unknown, persisted: PersistedQueries): Result<Parameters, Refusal> {
  if (!isObject(parameters)) return unreadable('Send a JSON object with a "query"')
  const name = parameters.operationName ?? undefined
  const variables = parameters.variables ?? {}
  const extensions = parameters.extensions ?? {}
  if (name !== undefined && typeof name !== 'string') return unreadable('"operationName" must be a string')
  if (!isObject(variables) || !isObject(extensions)) {
    return unreadable('"variables" and "extensions" must be objects')
  }
  return persisted
    .resolve(parameters.query, extensions.persistedQuery)
    .map(({ query, hash }) => ({ query, hash, name: name === '' ? undefined : name, variables }))
}

const overBudget = (): Refusal => ({
  error: errors.queryTooComplex({
    reason: `The request could load more than ${MAX_RECORDS} records. Ask for smaller pages with "first", or for fewer totals`,
  }),
})

/** The one path from a client's parameters to a result, for HTTP, batches and sockets. */
export class Executor {
  readonly provided: ProvidedData = { schema: {}, perRequest: new Map() }
  #ready: { schemas: Schemas; documents: Documents } | undefined

  readonly #persisted = new PersistedQueries()
  readonly #mercurius: FastifyInstance['graphql']

  constructor(private readonly app: FastifyInstance) {
    this.#mercurius = app.graphql
  }

  get #state(): { schemas: Schemas; documents: Documents } {
    if (!this.#ready) throw new Error('The GraphQL schema is built when the app gets ready')
    return this.#ready
  }

  get schema(): GraphQLSchema {
    return this.#state.schemas.withDirectives
  }

  use(schemas: Schemas): void {
    this.#ready = { schemas, documents: new Documents(schemas.withDirectives) }
    this.#mercurius.replaceSchema(schemas.plain)
  }

  /** Charges an operation to its caller, reads it, plans it, and puts its name into the request's line. */
  admit(record: RequestRecord, input: unknown, { isPaid = false, records = 0 } = {}): Result<Plan, Refusal> {
    return (isPaid ? ok() : this.app[DUET].chargeRequest(record.ctx))
      .mapErr((error): Refusal => ({ error }))
      .andThen(() => readParameters(input, this.#persisted))
      .andThen((parameters) => this.#plan(parameters, MAX_RECORDS - records))
      .andThrough(({ operation: { atomicMembers = 1 } }) =>
        atomicMembers > MAX_ATOMIC_MEMBERS
          ? err({
              error: errors.queryTooComplex({
                reason: `An atomic mutation has at most ${MAX_ATOMIC_MEMBERS} members`,
              }),
            })
          : this.app[DUET].chargeMembers(record.ctx, atomicMembers).mapErr((error): Refusal => ({ error })),
      )
      .andTee(({ operation: { node } }) => {
        if (node.name)
          record.operation = [record.operation, node.name.value.slice(0, MAX_LOGGED_NAME)]
            .filter(Boolean)
            .join(',')
      })
  }

  /** Also true of a hash that this instance does not know, since another may have run it. */
  mayMutate(input: unknown): boolean {
    return readParameters(input, this.#persisted)
      .andThen(({ query, name }) => this.#state.documents.find(query, name))
      .match(
        ({ node }) => node.operation === OperationTypeNode.MUTATION,
        ({ error }) => error.code === errors.persistedQueryNotFound.code,
      )
  }

  #plan({ query, hash, name, variables }: Parameters, budget: number): Result<Plan, Refusal> {
    return this.#state.documents.find(query, name).andThen((operation) => {
      if (hash !== undefined) this.#persisted.keep(hash, query)
      const { node, loads } = operation
      const { coerced } = getVariableValues(this.schema, node.variableDefinitions ?? [], variables, {
        maxErrors: 1,
      })
      if (!coerced) return err(variablesRefusal(this.schema, node, variables))
      const isNull = (name: string): boolean => operation.notNull.has(name) && coerced[name] === null
      const issues = Object.keys(coerced)
        .filter(isNull)
        .map((name) => ({ path: [`$${name}`], code: 'invalid_variable', message: 'This cannot be null' }))
      if (issues.length > 0) return err({ error: invalid(issues) })
      const records = estimateRecords(loads, coerced)
      return records > budget ? err(overBudget()) : ok({ operation, variables, records })
    })
  }

  execute(plan: Plan, context: GraphqlContext): Promise<ExecutionResult> {
    const run = (): Promise<ExecutionResult> =>
      plan.operation.atomicMembers === undefined
        ? this.#execute(plan, context)
        : atomically(this.app[DUET].database, context, (inside) => this.#execute(plan, inside))
    if (!isTracing()) return run()
    const { operation: type, name: nameNode } = plan.operation.node
    const name = nameNode?.value.slice(0, MAX_LOGGED_NAME)
    const spec = {
      name: name === undefined ? type : `${type} ${name}`,
      attributes: { 'graphql.operation.type': type, 'graphql.operation.name': name },
      failuresIn: ({ errors: faults = [] }: ExecutionResult) => faults.map(errorOfField),
    }
    return inSpan(context.ctx, spec, run)
  }

  #execute({ operation, variables }: Plan, context: GraphqlContext): Promise<ExecutionResult> {
    const { node, document, compilable } = operation
    if (node.operation === OperationTypeNode.MUTATION) context.running = new Set()
    const source = ++operation.runs > RUNS_BEFORE_COMPILING ? compilable : undefined
    // The variables go through the hook too: given here, Mercurius would check them a second time.
    context.execution = source ? { variables } : { variables, document, schema: this.#schemaFor(operation) }
    return this.#mercurius.call(this.app, source ?? STAND_IN, context, undefined, node.name?.value)
  }

  /** Mercurius has no call for this: its own socket code goes to graphql directly too. */
  subscribe({ operation, variables }: Plan, contextValue: GraphqlContext): ReturnType<typeof subscribe> {
    const { document, node } = operation
    const schema = this.#schemaFor(operation)
    return subscribe({
      schema,
      document,
      contextValue,
      variableValues: variables,
      operationName: node.name?.value,
    })
  }

  #schemaFor({ usesDirectives }: Operation): GraphQLSchema {
    return this.#state.schemas[usesDirectives ? 'withDirectives' : 'plain']
  }
}

export const executorPlugin = fp(
  async (app) => {
    await app.register(mercurius, {
      schema: 'type Query { replacedWhenReady: Boolean }',
      routes: false,
      jit: 1,
      cache: 256,
      // The default formatter logs each error and drops the raw one.
      errorFormatter: (execution) => ({ statusCode: 200, response: execution }),
    })
    app.graphql.addHook('preExecution', (_schema, _document, context) =>
      Promise.resolve('execution' in context && isObject(context.execution) ? context.execution : {}),
    )
    app[DUET].executor = new Executor(app)
  },
  { name: 'duet-graphql-executor' },
)
