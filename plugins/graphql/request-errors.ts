// Errors in a document or its variables. graphql's messages quote the input, passwords included, so neither the
// client nor the log gets them as they are.
import {
  coerceInputValue,
  type GraphQLError,
  type GraphQLSchema,
  isInputType,
  isNonNullType,
  type OperationDefinitionNode,
  type SourceLocation,
  typeFromAST,
} from 'graphql'
import { err, type Result } from 'neverthrow'
import { invalid } from '../../src/core/definition/validation.js'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors, type Issue } from '../../src/core/errors/errors.js'

const MAX_MESSAGE_LENGTH = 300

/** Stops an operation before any resolver runs. */
export interface Refusal {
  error: AppError
  locations?: readonly SourceLocation[]
  /** What was sent is no GraphQL request at all. */
  isUnreadable?: boolean
  /** A step of a protocol, which clients expect with status 200. */
  isRoutine?: boolean
}

export const unreadable = (reason: string): Result<never, Refusal> =>
  err({ error: errors.badRequest({ reason }), isUnreadable: true })

const withoutValues = (message: string): string =>
  message
    .replace(/^(\w+|Enum "\w+") cannot represent .*/s, 'This is not a valid $1')
    .replace(/^Value ".*" does not exist in ("\w+") enum\..*/s, 'This is not an item of the enum $1')
    .replace(/^(Expected value of type "[^"]+"), found .*/s, '$1')
    .slice(0, MAX_MESSAGE_LENGTH)

export function syntaxRefusal({ message, locations }: GraphQLError): Refusal {
  const reason = message.replace(
    /(String|Name|Int|Float|sequence:?|character(?: within String)?:|but got:) ["'].*/s,
    '$1',
  )
  return { error: errors.badRequest({ reason: reason.replace(/:$/, '') }), locations }
}

export const validationRefusal = (faults: readonly GraphQLError[]): Refusal => ({
  error: invalid(
    faults.map(({ message }) => ({ path: [], code: 'invalid_document', message: withoutValues(message) })),
  ),
  locations: faults.flatMap(({ locations = [] }) => locations).slice(0, 100),
})

export function variablesRefusal(
  schema: GraphQLSchema,
  { variableDefinitions = [] }: OperationDefinitionNode,
  variables: Record<string, unknown>,
): Refusal {
  const issues: Issue[] = []
  const locations: SourceLocation[] = []
  for (const definition of variableDefinitions) {
    const name = definition.variable.name.value
    const type = typeFromAST(schema, definition.type)
    const isGiven = Object.hasOwn(variables, name)
    if (!isInputType(type) || (!isGiven && (definition.defaultValue || !isNonNullType(type)))) continue
    const before = issues.length
    try {
      coerceInputValue(isGiven ? variables[name] : null, type, (path, _value, fault) => {
        const steps = [`$${name}`, ...path]
        if (
          issues.push({ path: steps, code: 'invalid_variable', message: withoutValues(fault.message) }) >= 100
        )
          throw fault
      })
    } catch {
      // Enough: each fault costs a stack trace, and a body can hold a hundred thousand.
    }
    const start = definition.loc?.startToken
    if (start && issues.length > before) locations.push({ line: start.line, column: start.column })
  }
  return { error: invalid(issues), locations }
}
