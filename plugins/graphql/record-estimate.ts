import {
  getNamedType,
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLSchema,
  isAbstractType,
  isInterfaceType,
  isObjectType,
  Kind,
  type SelectionSetNode,
  valueFromASTUntyped,
  type ValueNode,
} from 'graphql'
import { DEFAULT_PAGE_SIZE } from '../../src/services/service.js'
import type { Fragments } from './document-limits.js'

export const MAX_RECORDS = 20_000

/** A field that loads records. Worked out once for a document, since only the variables differ between requests. */
export interface Load {
  /** How many values the field gives, unless `first` says so. */
  times: number
  first?: ValueNode
  /** How many records each value is. */
  each: number
  below: Load[]
}

function describeField(
  schema: GraphQLSchema,
  field: GraphQLField<unknown, unknown>,
): Pick<Load, 'times' | 'each'> {
  const type = getNamedType(field.type)
  const records = field.extensions.duet?.records
  const first = field.args.find(({ name }) => name === 'first')
  const members = isAbstractType(type) ? schema.getPossibleTypes(type) : [type]
  const isEntity = members.some((member) => isObjectType(member) && member.extensions.duet?.entity)
  return {
    times: records ?? (first ? Number(first.defaultValue ?? DEFAULT_PAGE_SIZE) : 1),
    each: Number(isEntity || records !== undefined),
  }
}

/** `@skip` and `@include` are not looked at: the estimate is of the worst case. */
export function loadsOf(
  schema: GraphQLSchema,
  fragments: Fragments,
  parent: GraphQLNamedType | null | undefined,
  selectionSet: SelectionSetNode | undefined,
): Load[] {
  return (selectionSet?.selections ?? []).flatMap((node) => {
    if (node.kind !== Kind.FIELD) {
      const fragment = node.kind === Kind.FRAGMENT_SPREAD ? fragments.get(node.name.value) : node
      const type = fragment?.typeCondition ? schema.getType(fragment.typeCondition.name.value) : parent
      return loadsOf(schema, fragments, type, fragment?.selectionSet)
    }
    const field =
      isObjectType(parent) || isInterfaceType(parent) ? parent.getFields()[node.name.value] : undefined
    if (!field) return []
    const first = node.arguments?.find(({ name }) => name.value === 'first')?.value
    const load = {
      ...describeField(schema, field),
      first,
      below: loadsOf(schema, fragments, getNamedType(field.type), node.selectionSet),
    }
    return load.each > 0 || load.below.length > 0 ? [load] : []
  })
}

export function estimateRecords(loads: Load[], variables: Record<string, unknown>): number {
  let total = 0
  for (const { times, first, each, below } of loads) {
    const asked = first && valueFromASTUntyped(first, variables)
    // A negative size must not buy room for the field's neighbours.
    total +=
      (typeof asked === 'number' ? Math.max(asked, 1) : times) * (each + estimateRecords(below, variables))
  }
  return total
}
