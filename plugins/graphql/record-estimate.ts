import {
  type FieldNode,
  getNamedType,
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLSchema,
  isAbstractType,
  isInterfaceType,
  isObjectType,
  Kind,
  type OperationDefinitionNode,
  type SelectionSetNode,
  valueFromASTUntyped,
  type ValueNode,
} from 'graphql'
import { DEFAULT_PAGE_SIZE } from '../../src/core/definition/service.js'
import { isList } from '../../src/core/helpers/objects.js'
import type { Fragments } from './document-limits.js'

export const MAX_RECORDS = 20_000

/** A field that loads records. Worked out once for a document, since only the variables differ between requests. */
export interface Load {
  /** How many values the field gives, unless `first` says so, or is a list of them. */
  times: number
  first?: ValueNode
  offset?: ValueNode
  /** How many records each value is. */
  each: number
  below: Load[]
  /** Fields below it that load once, however long its page. */
  totals: Load[]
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

type Parent = GraphQLNamedType | null | undefined

interface Selected {
  node: FieldNode
  field: GraphQLField<unknown, unknown>
}

/** `@skip` and `@include` are not looked at: the estimate is of the worst case. */
function selectedIn(
  schema: GraphQLSchema,
  fragments: Fragments,
  parent: Parent,
  selectionSet?: SelectionSetNode,
): Selected[] {
  return (selectionSet?.selections ?? []).flatMap((node) => {
    if (node.kind === Kind.FIELD) {
      const field =
        isObjectType(parent) || isInterfaceType(parent) ? parent.getFields()[node.name.value] : undefined
      return field ? [{ node, field }] : []
    }
    const fragment = node.kind === Kind.FRAGMENT_SPREAD ? fragments.get(node.name.value) : node
    const type = fragment?.typeCondition ? schema.getType(fragment.typeCondition.name.value) : parent
    return selectedIn(schema, fragments, type, fragment?.selectionSet)
  })
}

/** A record counts once for each alias of one field, or aliases could multiply the size of the response. */
function copiesIn(selected: Selected[]): number {
  const keys = new Map<string, Set<string>>()
  for (const { node, field } of selected) {
    if (!node.selectionSet)
      keys.set(field.name, new Set(keys.get(field.name)).add((node.alias ?? node.name).value))
  }
  return Math.max(1, ...[...keys.values()].map(({ size }) => size))
}

/** The mutations that an operation runs, those inside its namespaces included. */
export function membersOf(
  schema: GraphQLSchema,
  fragments: Fragments,
  operation: OperationDefinitionNode,
): number {
  const count = (parent: Parent, selectionSet?: SelectionSetNode): number =>
    selectedIn(schema, fragments, parent, selectionSet).reduce(
      (sum, { node, field }) =>
        sum + (field.extensions.duet?.namespace ? count(getNamedType(field.type), node.selectionSet) : 1),
      0,
    )
  return count(schema.getRootType(operation.operation), operation.selectionSet)
}

export function loadsOf(
  schema: GraphQLSchema,
  fragments: Fragments,
  operation: OperationDefinitionNode,
): Load[] {
  const toLoads = (selected: Selected[]): Load[] =>
    selected.flatMap(({ node, field }) => {
      const inner = selectedIn(schema, fragments, getNamedType(field.type), node.selectionSet)
      const { times, each } = describeField(schema, field)
      const sizing = field.args.find((arg) => arg.extensions.namesRecords)?.name ?? 'first'
      const [first, offset] = [sizing, 'offset'].map(
        (wanted) => node.arguments?.find(({ name }) => name.value === wanted)?.value,
      )
      const isTotal = (other: Selected): boolean => other.field.extensions.duet?.total === true
      const load = {
        times,
        first,
        offset: field.args.some((arg) => arg.name === 'offset' && arg.extensions.skipsRecords)
          ? offset
          : undefined,
        each: each * copiesIn(inner),
        below: toLoads(inner.filter((other) => !isTotal(other))),
        totals: toLoads(inner.filter(isTotal)),
      }
      return load.each > 0 || load.below.length + load.totals.length > 0 ? [load] : []
    })
  return toLoads(
    selectedIn(schema, fragments, schema.getRootType(operation.operation), operation.selectionSet),
  )
}

export function estimateRecords(loads: Load[], variables: Record<string, unknown>): number {
  let total = 0
  for (const { times, first, offset, each, below, totals } of loads) {
    const [given, skipped] = [first, offset].map((node) => node && valueFromASTUntyped(node, variables))
    const asked = isList(given) ? given.length : given
    const perList = estimateRecords(totals, variables)
    // A negative size must not buy room for the field's neighbours.
    total +=
      (typeof asked === 'number' ? Math.max(asked, 1) : times) * (each + estimateRecords(below, variables)) +
      perList
    if (typeof skipped === 'number') total += Math.max(skipped, 0)
  }
  return total
}
