// A body that works as it stands. Swagger UI's own has "string" in every field, an optional reference too.
import RandExp from 'randexp'
import { z } from 'zod'
import { fieldsOf, mayBeAbsent, type Shape } from '../../src/core/definition/shape.js'
import { isList, mapValues, pickBy } from '../../src/core/helpers/objects.js'

/** What an example has in place of a reference. */
export const someIdOf = (entity: string): string => `the id of a ${entity}`

const BY_FORMAT: Record<string, string | undefined> = {
  email: 'someone@example.com',
  uri: 'https://example.com',
  date: '2040-01-31',
  'date-time': '2040-01-31T09:00:00Z',
  time: '09:00:00',
  duration: 'P1D',
  uuid: '123e4567-e89b-42d3-a456-426614174000',
  ipv4: '192.0.2.1',
  ipv6: '2001:db8::1',
}

const number = z.number().optional().catch(undefined)
const text = z.string().optional().catch(undefined)
const hintsSchema = z.object({
  ...{ format: text, pattern: text, minLength: number, maxLength: number, minItems: number },
  ...{
    minimum: number,
    maximum: number,
    exclusiveMinimum: number,
    exclusiveMaximum: number,
    multipleOf: number,
  },
})

type Hints = z.output<typeof hintsSchema>

function hintsOf({ schema }: Shape): Hints {
  const json = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any', metadata: z.registry() })
  return hintsSchema.parse(Object.assign({}, json, json.anyOf?.[0], ...(json.allOf ?? [])))
}

function matching(pattern?: string): string[] {
  try {
    return pattern === undefined
      ? []
      : [Object.assign(new RandExp(pattern), { randInt: (least: number) => least }).gen()]
  } catch {
    return [] // The library does not know every kind of pattern.
  }
}

function textsFor(name: string, { format = '', pattern, minLength = 0, maxLength }: Hints): string[] {
  const plain = /password$/i.test(name)
    ? 'An example passw0rd'
    : /email$/i.test(name)
      ? 'someone@example.com'
      : 'Example'
  const fitted = plain.padEnd(minLength, ' text').slice(0, maxLength).replace(/ $/, 's')
  return [BY_FORMAT[format] ?? fitted, fitted.toLowerCase(), fitted.toUpperCase(), ...matching(pattern)]
}

function numbersFor({
  minimum,
  maximum,
  exclusiveMinimum,
  exclusiveMaximum,
  multipleOf = 1,
}: Hints): number[] {
  const [least, most] = [exclusiveMinimum ?? minimum ?? 0, exclusiveMaximum ?? maximum ?? 0]
  const steps = [Math.ceil(least / multipleOf), Math.floor(most / multipleOf)].flatMap((step) => [
    step,
    step + 1,
    step - 1,
  ])
  return [
    1,
    0,
    ...steps.map((step) => step * multipleOf).sort((left, right) => Math.abs(left) - Math.abs(right)),
    (least + most) / 2,
  ]
}

function fits({ schema }: Shape, value: unknown): boolean {
  try {
    return z.safeParse(schema, value).success
  } catch {
    return false // An async validator, which may have effects of its own.
  }
}

function firstThatFits(shape: Shape, values: unknown[]): unknown {
  return values.find((value) => fits(shape, value)) ?? values[0]
}

const isPlainText = (shape: Shape, name: string): boolean =>
  shape.kind === 'string' && hintsOf(shape).format === undefined && !/password$/i.test(name)

/** What is required, or else one text. */
function membersFor(shape: Shape): Record<string, unknown> {
  const fields = fieldsOf(shape)
  const required = pickBy(fields, (field) => !mayBeAbsent(field))
  const one = Object.entries(fields)
    .filter(([name, field]) => isPlainText(field, name))
    .slice(0, 1)
  return mapValues(Object.keys(required).length > 0 ? required : Object.fromEntries(one), exampleOf)
}

export function exampleOf(shape: Shape, name = ''): unknown {
  const { examples } = shape.notes
  if (isList(examples) && examples.length > 0) return examples[0]
  switch (shape.kind) {
    case 'string':
      return firstThatFits(shape, textsFor(name, hintsOf(shape)))
    case 'integer':
    case 'float':
      return firstThatFits(shape, numbersFor(hintsOf(shape)))
    case 'decimal':
      return firstThatFits(shape, ['1', '0', '100', '-1', '0.5', '10000'])
    case 'boolean':
      return firstThatFits(shape, [false, true])
    case 'enum':
      return firstThatFits(shape, shape.values)
    case 'date':
      return firstThatFits(shape, [new Date('2040-01-31T09:00:00Z'), new Date('2020-01-31T09:00:00Z')])
    case 'dateText':
      return firstThatFits(shape, [
        '2040-01-31T09:00:00Z',
        '2040-01-31T09:00:00.000Z',
        ...matching(hintsOf(shape).pattern),
      ])
    case 'id':
      return someIdOf(shape.reference?.to ?? 'record')
    case 'file':
      return 'the id of an upload'
    case 'list':
      return Array.from({ length: Math.min(hintsOf(shape).minItems ?? 0, 100) }, () =>
        exampleOf(shape.item, name),
      )
    case 'object':
      return membersFor(shape)
    case 'json':
    case 'entity':
      return firstThatFits(shape, [{}, 'Example', 1, []])
  }
}
