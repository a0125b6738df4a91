import type { FieldMap, GenericFieldRef } from '@pothos/core'
import { StartError } from '../src/core/errors/start-error.js'
import type { Builder, EntityRef, Types } from './builder.js'
import type { Namespace } from './resources/operations.js'

/** Of two fields with one name, that of the earlier rank is served. The program's own come before all. */
const RANKS = ['generated', 'builtIn', 'formerName'] as const

export type FieldRank = (typeof RANKS)[number]

export type Root = 'Query' | 'Mutation' | 'Subscription'

export const ROOTS: readonly string[] = ['Query', 'Mutation', 'Subscription']

type FieldBuilder = PothosSchemaTypes.RootFieldBuilder<Types, unknown>

export type FieldOwner = EntityRef | PothosSchemaTypes.ObjectRef<Types, Namespace>

interface Candidate {
  rank: FieldRank
  /** Every Duet service has it, though it has another rank. */
  isBuiltIn?: boolean
  /** What to tell the user to rename. */
  origin: string
  build: (t: FieldBuilder) => GenericFieldRef
}

/** The fields that Duet adds to types which a program can add to as well. */
export class GeneratedFields {
  /** The built-in fields that are served, as in `Query.me`. Known once the schema is built. */
  readonly builtIn = new Set<string>()
  readonly #byType = new Map<Root | FieldOwner, Map<string, Candidate>>()

  constructor(private readonly builder: Builder) {}

  add(type: Root | FieldOwner, name: string, candidate: Candidate): void {
    const fields = this.#byType.get(type) ?? new Map<string, Candidate>()
    const rival = fields.get(name)
    if (rival?.rank === 'generated' && candidate.rank === 'generated') {
      const place = `${typeof type === 'string' ? type : type.name}.${name}`
      throw new StartError(
        `${place}: GraphQL needs this name for ${rival.origin} and for ${candidate.origin}. Rename one of them.`,
      )
    }
    if (!rival || RANKS.indexOf(candidate.rank) < RANKS.indexOf(rival.rank)) fields.set(name, candidate)
    this.#byType.set(type, fields)
  }

  /** Call it last. Pothos asks for a type's fields in the order added, so by then it has the program's. */
  finish(rootNames: Record<Root, string>): void {
    const { builder } = this
    for (const [type, fields] of this.#byType) {
      const remaining = (t: unknown): FieldMap => {
        const typeName = typeof type === 'string' ? rootNames[type] : type.name
        const taken = builder.configStore.getFields(typeName)
        const served = [...fields].filter(([name]) => !taken.has(name))
        for (const [name, { rank, isBuiltIn }] of served)
          if (rank === 'builtIn' || isBuiltIn) this.builtIn.add(`${typeName}.${name}`)
        // Pothos has a class of field builder for each kind of type, and they differ in their types alone.
        return Object.fromEntries(served.map(([name, { build }]) => [name, build(t as FieldBuilder)]))
      }
      if (type === 'Query') builder.queryFields(remaining)
      else if (type === 'Mutation') builder.mutationFields(remaining)
      else if (type === 'Subscription') builder.subscriptionFields(remaining)
      else builder.objectFields(type, remaining)
    }
  }
}
