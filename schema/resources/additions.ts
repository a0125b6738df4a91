// The fields that a feature adds to an entity. Each gives way to a field of the program's, and to a generated one.
import { err } from 'neverthrow'
import type { z } from 'zod'
import type { Fields } from '../../src/core/definition/entity.js'
import { upperFirst } from '../../src/core/definition/names.js'
import { errors } from '../../src/core/errors/errors.js'
import type { Outcome } from '../../src/core/errors/results.js'
import { isObject } from '../../src/core/helpers/objects.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { HandWrittenField } from '../hand-written-field.js'
import type { EntityTypes } from './entity-types.js'
import { UNGUARDED } from './operations.js'
import type { NamedResource } from './resource-names.js'

export interface Addition<Args extends Fields = Fields, Value = unknown> {
  /** A query or a mutation goes where the entity's own are: into its namespace, or in the Relay style to the root. */
  on: 'record' | 'Query' | 'Mutation'
  name: string
  description: string
  args: Args
  returns: z.ZodType<Value>
  /** It checks the caller and their key. On a record, `id` is that record's. */
  run(ctx: Ctx, args: z.output<z.ZodObject<Args>>, id: string): Outcome<NoInfer<Value>>
}

export function addition<Args extends Fields, Value>(spec: Addition<Args, Value>): Addition
export function addition(spec: Addition): Addition {
  return spec
}

export function addToResource(
  entityTypes: EntityTypes,
  { entity, variants }: NamedResource,
  spec: Addition,
): void {
  const { types, fields, node, namespaces } = entityTypes
  const { on, name, description, args, returns } = spec
  const own = namespaces.get(entity.name)
  const place = on === 'record' ? types.entity(entity) : node ? on : own?.[on]
  if (!place || variants.length === 0) return
  const config = new HandWrittenField(
    (on === 'record' ? entity.name : '') + upperFirst(name),
    {
      ...{ ...UNGUARDED, description, args, returns },
      resolve(parent, valid, { ctx }) {
        const { id, service = variants[0]?.service } = isObject(parent) ? parent : {}
        // The twin in memory has the same namespace type.
        return on !== 'record' && service !== variants[0]?.service
          ? ctx.user.andThen(() => err(errors.badRequest({ reason: `The twin in memory has no ${name}` })))
          : spec.run(ctx, valid, String(id))
      },
    },
    name,
  ).toConfig(types)
  fields.add(place, name, { rank: 'formerName', origin: name, build: (t) => t.field(config) })
}
