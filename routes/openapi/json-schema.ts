import { z } from 'zod'
import type { Entity } from '../../src/core/definition/entity.js'
import type { Reading } from '../../src/core/definition/prepare-input.js'
import type { Current } from '../../src/core/definition/present.js'
import { deprecationOf, markedKind, notesOf } from '../../src/core/definition/shape.js'
import { isList, isObject, pickBy } from '../../src/core/helpers/objects.js'
import { fieldKindOf } from '../../src/core/kinds/kinds.js'

export type JsonSchema = Record<string, unknown>

export const componentRef = (name: string): JsonSchema => ({ $ref: `#/components/schemas/${name}` })

/** JSON Schemas for one OpenAPI document. Entities become its components. */
export class JsonSchemas {
  readonly components: Record<string, JsonSchema> = {}

  constructor(private readonly current: Current) {}

  convert(
    schema: z.core.$ZodType,
    io: 'input' | 'output',
    { wideIntegers, ignoreUnknown }: Reading = {},
  ): JsonSchema {
    const converted = z.toJSONSchema(schema, {
      io,
      unrepresentable: 'any',
      // With its own metadata zod would move named schemas into $defs, which OpenAPI tools cannot follow.
      metadata: z.registry(),
      override: ({ zodSchema, jsonSchema }) => {
        const notes = notesOf(zodSchema)
        const marked = markedKind(zodSchema)
        if (notes.description) jsonSchema.description = notes.description
        if (deprecationOf(notes)) jsonSchema.deprecated = true
        Object.assign(jsonSchema, fieldKindOf(marked)?.jsonSchema?.(io))
        if (marked?.kind === 'entity') Object.assign(jsonSchema, this.#entity(this.current(marked.entity)))
        if (zodSchema instanceof z.core.$ZodDate)
          Object.assign(jsonSchema, { type: 'string', format: 'date-time' })
        // zod repeats these formats as long patterns, which only hide them.
        if (jsonSchema.format === 'date-time' || jsonSchema.format === 'email') delete jsonSchema.pattern
        if (jsonSchema.type === 'integer' && !wideIntegers) {
          if (jsonSchema.exclusiveMinimum === undefined)
            jsonSchema.minimum = Math.max(jsonSchema.minimum ?? -Infinity, -(2 ** 31))
          if (jsonSchema.exclusiveMaximum === undefined)
            jsonSchema.maximum = Math.min(jsonSchema.maximum ?? Infinity, 2 ** 31 - 1)
        }
        // Input is refused for an unknown field. Output may gain fields, and clients must allow for that.
        const isFreeForm = zodSchema instanceof z.core.$ZodRecord || isObject(jsonSchema.additionalProperties)
        if (!isFreeForm && jsonSchema.type === 'object' && io === 'input' && !ignoreUnknown)
          jsonSchema.additionalProperties = false
        else if (!isFreeForm) delete jsonSchema.additionalProperties
        // A field that may be left out as a whole has no default: one that an update omits stays as it is.
        const isOmissible = zodSchema instanceof z.core.$ZodOptional
        if (io === 'output' || isOmissible)
          for (const part of [jsonSchema, ...(jsonSchema.anyOf ?? [])])
            if (isObject(part)) delete part.default
      },
    })
    // Only z.json() refers to itself, and tools that cannot follow that take "anything" for the same.
    const json: unknown = JSON.parse(
      JSON.stringify({ ...converted, $schema: undefined, $defs: undefined }),
      (key, value: unknown) =>
        key === '$ref' && typeof value === 'string' && /^#($|\/\$defs\/)/.test(value) ? undefined : value,
    )
    return isObject(json) ? json : {}
  }

  #entity({ name, model }: Entity): JsonSchema {
    if (!Object.hasOwn(this.components, name)) {
      this.components[name] = {} // A computed field may lead back here.
      const fields = Object.fromEntries(model.view.map((field) => [field.name, field.shape.schema]))
      this.components[name] = { description: model.description, ...this.convert(z.object(fields), 'output') }
    }
    return componentRef(name)
  }
}

/** A URL has no null, and generated clients drop a parameter that is null. So the schema names the word. */
export function inUrl(schema: JsonSchema, textIsNull: boolean): JsonSchema {
  if (isObject(schema.items)) return { ...schema, items: inUrl(schema.items, textIsNull) }
  const { anyOf, type, ...rest } = schema
  const parts = isList(anyOf) ? anyOf : [type].flat().map((each) => ({ type: each }))
  const others = parts.filter((part) => !isObject(part) || part.type !== 'null')
  if (others.length === parts.length) return schema
  const isText = others.every(
    (part) =>
      isObject(part) &&
      part.type === 'string' &&
      !part.enum &&
      !['date-time', 'decimal'].includes(String(part.format)),
  )
  const word = { type: 'string', const: 'null', description: 'No value.' }
  return {
    ...pickBy(rest, (value) => value !== null),
    anyOf: isText && !textIsNull ? others : [...others, word],
  }
}
