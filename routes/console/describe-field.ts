import { isDeepStrictEqual } from 'node:util'
import { z } from 'zod'
import { fieldsOf, type Shape } from '../../src/core/definition/shape.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { User } from '../../src/services/accounts/users.js'
import type { Field, FieldKind } from './contract.js'

const hints = z.object({
  format: z.string().optional(),
  minLength: z.number().optional(),
  minimum: z.number().optional(),
  exclusiveMinimum: z.number().optional(),
  maxLength: z.number().optional(),
  pattern: z.string().optional(),
})

/** JSON Schema has these, however deep zod has wrapped the text. */
function hintsOf({ schema }: Shape): z.output<typeof hints> {
  const described = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any', metadata: z.registry() })
  const [only = described, other] = (described.anyOf ?? []).filter(
    (part) => isObject(part) && part.type !== 'null',
  )
  return other ? {} : (hints.safeParse(only).data ?? {})
}

function kindOf(name: string, shape: Shape): FieldKind {
  const { format, minLength, maxLength, pattern, minimum, exclusiveMinimum } = [
    'string',
    'dateText',
    'integer',
    'float',
  ].includes(shape.kind)
    ? hintsOf(shape)
    : {}
  switch (shape.kind) {
    case 'string':
      return { kind: 'string', format: shape.isDay ? 'date' : format, minLength, maxLength }
    case 'integer':
    case 'float':
      return { kind: shape.kind, isUnsigned: (exclusiveMinimum ?? minimum ?? -1) >= 0 }
    case 'id': {
      const to = name === 'creatorId' ? User.name : shape.reference?.to
      return to === undefined ? { kind: 'string' } : { kind: 'reference', to }
    }
    case 'decimal':
      return { kind: 'decimal', scale: shape.scale }
    case 'dateText':
      return { kind: 'date', pattern }
    case 'enum':
      return { kind: 'enum', values: shape.values }
    case 'file':
      return { kind: 'file', ...shape.limits }
    case 'list':
      return { kind: 'list', item: describeField(name, shape.item) }
    case 'object':
      return shape.rest ? { kind: 'json' } : { kind: 'object', fields: describeFields(shape) }
    case 'entity':
      return { kind: 'json' }
    default:
      return { kind: shape.kind }
  }
}

const mayBeATime = (value: unknown): boolean =>
  value instanceof Date ||
  (typeof value === 'number'
    ? value > 1e9
    : typeof value === 'string' && /^\d{4}-\d\d|^\d\d:\d\d/.test(value))

/** A default such as the present time or a random code is left to the server. */
function defaultOf({ makeDefault }: Shape): Field['default'] {
  if (!makeDefault) return undefined
  const value = makeDefault()
  const isSteady = !mayBeATime(value) && isDeepStrictEqual(value, makeDefault())
  return isSteady ? { value } : {}
}

export const describeField = (name: string, shape: Shape): Field => ({
  ...kindOf(name, shape),
  name,
  title: typeof shape.notes.title === 'string' ? shape.notes.title : undefined,
  description: shape.notes.description,
  nullable: shape.nullable,
  optional: shape.optional,
  default: defaultOf(shape),
})

export const describeFields = (shape: Shape): Field[] =>
  Object.entries(fieldsOf(shape)).map(([name, field]) => describeField(name, field))
