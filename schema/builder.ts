// Pothos, with Duet's types.
import SchemaBuilder, { type OutputType } from '@pothos/core'
import type { GraphQLFieldResolver } from 'graphql'
import type { GraphqlContext } from '../plugins/graphql/context.js'
import type { Row } from '../src/core/definition/entity.js'

interface UserTypes {
  Context: GraphqlContext
  Scalars: { DateTime: { Input: string; Output: Date | string } }
  DefaultFieldNullability: false
}

export type Types = PothosSchemaTypes.ExtendDefaultTypes<UserTypes>

export type Builder = PothosSchemaTypes.SchemaBuilder<Types>

export type Output = OutputType<Types>

export type EntityRef = PothosSchemaTypes.ObjectRef<Types, Row>

export type ExternalRef = PothosSchemaTypes.ObjectRef<Types, { id: string }>

export type InterfaceOf<Value> = PothosSchemaTypes.InterfaceRef<Types, Value>

export type EnumRef = PothosSchemaTypes.EnumRef<Types, unknown>

export const createBuilder = (): Builder => new SchemaBuilder<UserTypes>({ defaultFieldNullability: false })

/** The options of a field that only reads the property of its own name. It ends up without a resolver. */
export const property = (
  name: string,
): { resolve: () => never; extensions: { pothosExposedField: string } } => ({
  resolve: () => {
    throw new Error('This resolver is removed when the schema is built')
  },
  extensions: { pothosExposedField: name },
})

/** Pothos derives a resolver's type from a type written in the source. Ours are known only at run time. */
export const untyped = <Parent>(
  resolve: GraphQLFieldResolver<Parent, GraphqlContext, Record<string, unknown>>,
): (() => never) => resolve as () => never
