// Types catch most mistakes in options, but not for JavaScript users, and a misspelt `hidden` would leak a field.
import { z } from 'zod'
import { StartError } from '../errors/start-error.js'

/** An object that takes these options and no others. */
export function options(known: Record<string, z.ZodType>): z.ZodType {
  const names = Object.keys(known).join(', ')
  return z.strictObject(known, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? `unknown option "${issue.keys.join('", "')}". The options are ${names}`
        : 'must be an object',
  })
}

export const oneOf = (...values: [string, ...string[]]): z.ZodType =>
  z.enum(values, { error: ({ input }) => `must be one of ${values.join(', ')}${insteadOf(input)}` })

export const functionOr = (...values: string[]): z.ZodType =>
  z.custom((value) => typeof value === 'function' || values.some((known) => known === value), {
    error: ({ input }) =>
      `must be ${values.join(', ')}${values.length > 0 ? ' or ' : ''}a function${insteadOf(input)}`,
  })

export const aFunction = functionOr()

const insteadOf = (value: unknown): string => (typeof value === 'string' ? `, not "${value}"` : '')

/** `place` starts the message, and `joint` stands between it and the name of the option. */
export function checkOptions(place: string, schema: z.ZodType, given: unknown, joint = '.'): void {
  const issues = schema.safeParse(given).error?.issues ?? []
  // A misspelt name also makes the right one go missing, and says more.
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0]
  if (!issue) return
  const path = issue.path.map(String).join('.')
  throw new StartError(`${place}${path && joint}${path}: ${issue.message}.`)
}
