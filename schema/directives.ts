import { DirectiveLocation, getArgumentValues, GraphQLDirective, GraphQLSchema } from 'graphql'
import { ok, type ResultAsync } from 'neverthrow'
import type { GraphqlContext } from '../plugins/graphql/context.js'
import type { Shape } from '../src/core/definition/shape.js'
import { validateFields } from '../src/core/definition/validation.js'
import type { AppError } from '../src/core/errors/define-error.js'
import { attempt, orThrow, type Outcome } from '../src/core/errors/results.js'
import type { Resolver } from './resolvers.js'

export type Next = () => ResultAsync<unknown, AppError>

export interface Directive {
  name: string
  description?: string
  args: Shape
  resolve(next: Next, args: Record<string, unknown>, context: GraphqlContext): Outcome<unknown>
}

const ATOMIC = new GraphQLDirective({
  name: 'atomic',
  description:
    'Runs the mutation as one transaction. After any error nothing is written, and `data` is null.',
  locations: [DirectiveLocation.MUTATION],
})

/** Pothos cannot build a directive. It builds the arguments as those of a query field of this name. */
export const carrierOf = (directive: string): string => `_directive_${directive}`

/** Turns the carrier fields of a schema that Pothos has just built into the directives that they stand for. */
export function declareDirectives(schema: GraphQLSchema, directives: Directive[]): GraphQLSchema {
  const query = schema.getQueryType()
  const carriers = query?.toConfig().fields
  const declared = directives.map(({ name, description }) => {
    Reflect.deleteProperty(query?.getFields() ?? {}, carrierOf(name))
    const args = carriers?.[carrierOf(name)]?.args
    return new GraphQLDirective({
      name,
      description,
      args,
      locations: [DirectiveLocation.FIELD],
      isRepeatable: true,
    })
  })
  const builtIn = directives.some(({ name }) => name === ATOMIC.name) ? [] : [ATOMIC]
  return new GraphQLSchema({
    ...schema.toConfig(),
    directives: [...schema.getDirectives(), ...builtIn, ...declared],
  })
}

/** The first directive written is the innermost, so each one sees the outcome of those before it. */
export function applyingDirectives(directives: Directive[]): (resolve: Resolver) => Resolver {
  const byName = new Map(directives.map((directive) => [directive.name, directive]))
  return (resolve) => (parent, args, context, info) => {
    // A field that fragments repeat resolves once, so its directives apply once.
    const written = info.fieldNodes.find((node) =>
      node.directives?.some(({ name }) => byName.has(name.value)),
    )
    if (!written) return resolve(parent, args, context, info)

    let next: Next = () => attempt(async () => ok(await resolve(parent, args, context, info)))
    for (const node of written.directives ?? []) {
      const directive = byName.get(node.name.value)
      const definition = info.schema.getDirective(node.name.value)
      if (!directive || !definition) continue
      const inner = next
      next = () =>
        attempt(async () => {
          const values = await validateFields(
            directive.args,
            getArgumentValues(definition, node, info.variableValues),
          )
          return directive.resolve(inner, orThrow(values), context)
        })
    }
    return next().then(orThrow)
  }
}
