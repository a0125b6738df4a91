import { type DocumentNode, type FragmentDefinitionNode, Kind, type SelectionSetNode, visit } from 'graphql'

export const MAX_TOKENS = 10_000
const MAX_DEPTH = 12
const MAX_ALIASES = 100
// A response repeats an alias for each record.
const MAX_ALIAS_LENGTH = 128
const MAX_SELECTIONS = 10_000
const MAX_COMPARISONS = 250_000

interface Size {
  depth: number
  aliases: number
  longestAlias: number
  selections: number
}

export type Fragments = ReadonlyMap<string, FragmentDefinitionNode>

export const fragmentsOf = ({ definitions }: DocumentNode): Fragments =>
  new Map(
    definitions
      .filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
      .map((node) => [node.name.value, node]),
  )

/** The size of each definition with its fragments spread out. Each fragment is measured once. */
function measurer(fragments: Fragments): (selectionSet: SelectionSetNode) => Size {
  const known = new Map<SelectionSetNode, Size>()
  return function measure(selectionSet: SelectionSetNode | undefined): Size {
    const size = { depth: 0, aliases: 0, longestAlias: 0, selections: 0 }
    if (!selectionSet) return size
    const earlier = known.get(selectionSet)
    if (earlier) return earlier
    for (const node of selectionSet.selections) {
      const isField = node.kind === Kind.FIELD
      const inner = measure(
        node.kind === Kind.FRAGMENT_SPREAD ? fragments.get(node.name.value)?.selectionSet : node.selectionSet,
      )
      // The standard introspection query is deeper than the limit. graphql's own rule bounds the nesting in there.
      const isIntrospection = isField && (node.name.value === '__schema' || node.name.value === '__type')
      size.depth = Math.max(size.depth, isIntrospection ? 1 : inner.depth + Number(isField))
      size.aliases += inner.aliases + Number(isField && node.alias !== undefined)
      size.longestAlias = Math.max(
        size.longestAlias,
        inner.longestAlias,
        isField ? (node.alias?.value.length ?? 0) : 0,
      )
      size.selections += inner.selections + 1
    }
    known.set(selectionSet, size)
    return size
  }
}

/** Validation compares fields of one name pair by pair, and so too fragments that are spread together. */
function comparisons(document: DocumentNode): number {
  const groups = new Map<string, { count: number; weight: number }>()
  const add = (name: string, weight: number): void => {
    const { count, weight: before } = groups.get(name) ?? { count: 0, weight: 0 }
    groups.set(name, { count: count + 1, weight: before + weight })
  }
  visit(document, {
    Field(node) {
      const length = (node.arguments?.at(-1)?.loc?.end ?? 0) - (node.arguments?.[0]?.loc?.start ?? 0)
      add((node.alias ?? node.name).value, 1 + length / 8)
    },
    FragmentSpread() {
      add('...', 1)
    },
  })
  return [...groups.values()].reduce((sum, { count, weight }) => sum + (count - 1) * weight, 0)
}

/**
 * Runs in linear time and before validation, which does not. The document must be free of fragment cycles.
 * Gives the number of selections, or the limit that is passed.
 */
export function measureDocument(document: DocumentNode, fragments: Fragments): number | string {
  const measure = measurer(fragments)
  let selections = 0
  for (const definition of document.definitions) {
    if (!('selectionSet' in definition)) continue
    const size = measure(definition.selectionSet)
    if (size.depth > MAX_DEPTH && definition.kind === Kind.OPERATION_DEFINITION)
      return `The query nests deeper than ${MAX_DEPTH} levels`
    if (size.aliases > MAX_ALIASES) return `The query has more than ${MAX_ALIASES} aliases`
    if (size.longestAlias > MAX_ALIAS_LENGTH) return `An alias is longer than ${MAX_ALIAS_LENGTH} characters`
    // Validation walks an unused fragment too.
    selections += size.selections
    if (selections > MAX_SELECTIONS)
      return `The query has more than ${MAX_SELECTIONS} fields with its fragments spread out`
  }
  return comparisons(document) > MAX_COMPARISONS
    ? 'The query repeats a field or a fragment too often'
    : selections
}
