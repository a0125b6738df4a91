import { z } from 'zod'
import type { Entity } from '../../src/core/definition/entity.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { deprecationOf, markedKind, notesOf } from '../../src/core/definition/shape.js'

export type JsonSchema = Record<string, unknown>

export const componentRef = (name: string): JsonSchema => ({ $ref: `#/components/schemas/${name}` })

/** JSON Schemas for one OpenAPI document. Entities become its components. */
export class JsonSchemas {
  readonly components: Record<string, JsonSchema> = {}

  convert(schema: z.core.$ZodType, io: 'input' | 'output'): JsonSchema {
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
        if (marked?.kind === 'entity') Object.assign(jsonSchema, this.#entity(marked.entity))
        if (zodSchema instanceof z.core.$ZodDate)
          Object.assign(jsonSchema, { type: 'string', format: 'date-time' })
        // zod repeats these formats as long patterns, which only hide them.
        if (jsonSchema.format === 'date-time' || jsonSchema.format === 'email') delete jsonSchema.pattern
        if (jsonSchema.type === 'integer') {
          jsonSchema.minimum = Math.max(jsonSchema.minimum ?? -Infinity, -(2 ** 31))
          jsonSchema.maximum = Math.min(jsonSchema.maximum ?? Infinity, 2 ** 31 - 1)
        }
        // Input is refused for an unknown field. Output may gain fields, and clients must allow for that.
        if (jsonSchema.type === 'object' && io === 'input') jsonSchema.additionalProperties = false
        else delete jsonSchema.additionalProperties
        // A field that may be left out as a whole has no default: one that an update omits stays as it is.
        const isOmissible = zodSchema instanceof z.core.$ZodOptional
        if (io === 'output' || isOmissible)
          for (const part of [jsonSchema, ...(jsonSchema.anyOf ?? [])])
            if (isObject(part)) delete part.default
      },
    })
    const json: JsonSchema = { ...converted }
    delete json.$schema
    return json
  }

  #entity({ name, model }: Entity): JsonSchema {
    if (!(name in this.components)) {
      this.components[name] = {} // A computed field may lead back here.
      const fields = Object.fromEntries(model.view.map((field) => [field.name, field.shape.schema]))
      this.components[name] = { description: model.description, ...this.convert(z.object(fields), 'output') }
    }
    return componentRef(name)
  }
}
