// What a subgraph tells its gateway. Pothos and graphql keep no applied directives, so they go into the printed text.
import {
  type ConstDirectiveNode,
  type GraphQLSchema,
  Kind,
  type ObjectTypeDefinitionNode,
  parse,
  print,
  printSchema,
  visit,
} from 'graphql'
import { StartError } from '../../src/core/errors/start-error.js'
import { ROOTS } from '../generated-fields.js'

const SPECIFICATION = 'https://specs.apollo.dev/federation/v2.3'
const OWN_TYPES = ['_Any', '_Entity', '_Service']
const OWN_FIELDS = ['_entities', '_service']

export interface Roles {
  /** The types that `_entities` resolves. */
  keyed: ReadonlySet<string>
  /** Of those, the ones that no other service may store. */
  owned: ReadonlySet<string>
  /** Tells a root field that every Duet service has. */
  isBuiltIn: (root: string, field: string) => boolean
}

const directive = (name: string, fields?: string): ConstDirectiveNode => ({
  kind: Kind.DIRECTIVE,
  name: { kind: Kind.NAME, value: name },
  arguments: fields
    ? [
        {
          kind: Kind.ARGUMENT,
          name: { kind: Kind.NAME, value: 'fields' },
          value: { kind: Kind.STRING, value: fields },
        },
      ]
    : [],
})

function checkNames(schema: GraphQLSchema): void {
  const roots: unknown[] = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()]
  const type = ROOTS.find((name) => schema.getType(name) && !roots.includes(schema.getType(name)))
  const taken = type ?? ['key', 'link', 'shareable'].find((name) => schema.getDirective(name))
  if (taken)
    throw new StartError(
      `Federation needs the name of your ${type ? 'type ' : 'directive @'}${taken}. Give it another.`,
    )
}

export function subgraphSdl(schema: GraphQLSchema, { keyed, owned, isBuiltIn }: Roles): string {
  checkNames(schema)
  const [key, shareable] = [directive('key', 'id'), directive('shareable')]

  const markRoot = (node: ObjectTypeDefinitionNode): ObjectTypeDefinitionNode | null => {
    const root = node.name.value
    const fields = (node.fields ?? []).flatMap((field) => {
      const name = field.name.value
      if (!isBuiltIn(root, name)) return [field]
      // A gateway would ask one service for every `node`, and lets no two share a subscription.
      if (name === 'node' || root === 'Subscription' || OWN_FIELDS.includes(name)) return []
      return [{ ...field, directives: [...(field.directives ?? []), shareable] }]
    })
    return fields.length > 0 ? { ...node, fields } : null
  }
  const unlessOwn = ({ name }: { name: { value: string } }): null | undefined =>
    OWN_TYPES.includes(name.value) ? null : undefined

  const document = visit(parse(printSchema(schema)), {
    ScalarTypeDefinition: unlessOwn,
    UnionTypeDefinition: unlessOwn,
    // A gateway splits a mutation between services, which would then be no transaction.
    DirectiveDefinition: ({ name, locations }) =>
      name.value === 'atomic' && locations[0]?.value === 'MUTATION' ? null : undefined,
    ObjectTypeDefinition: {
      leave(node) {
        const name = node.name.value
        if (OWN_TYPES.includes(name)) return null
        if (ROOTS.includes(name)) return markRoot(node)
        return {
          ...node,
          directives: [...(keyed.has(name) ? [key] : []), ...(owned.has(name) ? [] : [shareable])],
        }
      },
    },
  })
  return `extend schema @link(url: "${SPECIFICATION}", import: ["@key", "@shareable"])\n\n${print(document)}`
}
