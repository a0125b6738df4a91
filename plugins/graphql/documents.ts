import {
  type DocumentNode,
  GraphQLError,
  type GraphQLSchema,
  isNonNullType,
  Kind,
  NoFragmentCyclesRule,
  type OperationDefinitionNode,
  parse,
  TypeInfo,
  validate,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import { LRUCache } from 'lru-cache'
import { err, ok, type Result } from 'neverthrow'
import { errors } from '../../src/core/errors/errors.js'
import { isCompilable } from './compilable.js'
import { fragmentsOf, MAX_TOKENS, measureDocument } from './document-limits.js'
import { type Load, loadsOf, membersOf } from './record-estimate.js'
import { type Refusal, syntaxRefusal, validationRefusal } from './request-errors.js'

export interface Operation {
  node: OperationDefinitionNode
  document: DocumentNode
  loads: Load[]
  usesDirectives: boolean
  /** Only for `mutation @atomic`. */
  atomicMembers?: number
  /** The variables that stand where null may not. One with a default passes validation there. */
  notNull: ReadonlySet<string>
  /** The text under which Mercurius may cache and compile it. */
  compilable?: string
  runs: number
}

const tooComplex = (reason: string): Result<never, Refusal> =>
  err({ error: errors.queryTooComplex({ reason }) })

function survey(
  schema: GraphQLSchema,
  document: DocumentNode,
): Pick<Operation, 'usesDirectives' | 'notNull'> {
  const found = { usesDirectives: false, notNull: new Set<string>() }
  const types = new TypeInfo(schema)
  const visitor = visitWithTypeInfo(types, {
    Directive() {
      found.usesDirectives = true
    },
    Variable({ name }) {
      if (isNonNullType(types.getInputType())) found.notNull.add(name.value)
    },
  })
  visit(document, visitor)
  return found
}

function prepare(schema: GraphQLSchema, source: string): Result<Operation[], Refusal> {
  const document = parse(source, { maxLexicalTokens: MAX_TOKENS, maxComments: MAX_TOKENS })
  const cycles = validate(schema, document, [NoFragmentCyclesRule], { maxErrors: 1 })
  if (cycles.length > 0) return err(validationRefusal(cycles.slice(0, 1)))
  const fragments = fragmentsOf(document)
  const selections = measureDocument(document, fragments)
  if (typeof selections === 'string') return tooComplex(selections)
  const faults = validate(schema, document)
  if (faults.length > 0) return err(validationRefusal(faults))

  const nodes = document.definitions.filter((node) => node.kind === Kind.OPERATION_DEFINITION)
  const rootless = nodes.find(({ operation }) => !schema.getRootType(operation))
  if (rootless)
    return err(
      validationRefusal([
        new GraphQLError(`This service has no ${rootless.operation}s.`, { nodes: rootless }),
      ]),
    )

  const surveyed = survey(schema, document)
  const compiles = isCompilable(schema, document, source.length, selections)
  return ok(
    nodes.map((node) => ({
      node,
      document,
      loads: loadsOf(schema, fragments, node),
      ...surveyed,
      atomicMembers: node.directives?.some(({ name }) => name.value === 'atomic')
        ? membersOf(schema, fragments, node)
        : undefined,
      // Mercurius keeps one compiled query for each text, whichever operation it was compiled for.
      compilable: compiles ? `${source}\n#${node.name?.value ?? ''}` : undefined,
      runs: 0,
    })),
  )
}

/** Documents that have passed the limits and validation. */
export class Documents {
  // A syntax tree takes up to a few hundred times the memory of its text.
  readonly #cache = new LRUCache<string, Operation[]>({
    max: 1000,
    maxSize: 200_000,
    sizeCalculation: (_operations, source) => source.length + 1,
  })

  constructor(private readonly schema: GraphQLSchema) {}

  find(source: string, name: string | undefined): Result<Operation, Refusal> {
    return this.#operationsIn(source).andThen((operations) => {
      const operation = name ? operations.find(({ node }) => node.name?.value === name) : operations[0]
      if (operation && (name || operations.length === 1)) return ok(operation)
      const reason = name
        ? 'The document has no operation of that name'
        : 'Say which operation to run, in operationName'
      return err({ error: errors.badRequest({ reason }) })
    })
  }

  #operationsIn(source: string): Result<Operation[], Refusal> {
    const cached = this.#cache.get(source)
    if (cached) return ok(cached)
    try {
      return prepare(this.schema, source).andTee((operations) => this.#cache.set(source, operations))
    } catch (thrown) {
      if (thrown instanceof RangeError) return tooComplex('The query nests too deeply')
      if (!(thrown instanceof GraphQLError)) throw thrown
      const isTooLong = thrown.message.endsWith('Parsing aborted.')
      return isTooLong
        ? tooComplex(`The query has more than ${MAX_TOKENS} tokens`)
        : err(syntaxRefusal(thrown))
    }
  }
}
