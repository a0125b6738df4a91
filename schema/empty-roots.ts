import { GraphQLSchema } from 'graphql'

/** An app may leave out every mutation or subscription, and GraphQL has no type without fields. */
export function withoutEmptyRoots(schema: GraphQLSchema): GraphQLSchema {
  const { mutation, subscription, types, ...config } = schema.toConfig()
  const isEmpty = (type: unknown): boolean =>
    [mutation, subscription].some(
      (root) => root && root === type && Object.keys(root.getFields()).length === 0,
    )
  return new GraphQLSchema({
    ...config,
    mutation: isEmpty(mutation) ? undefined : mutation,
    subscription: isEmpty(subscription) ? undefined : subscription,
    types: types.filter((type) => !isEmpty(type)),
  })
}
