import {
  type FieldNode,
  getDirectiveValues,
  GraphQLIncludeDirective,
  type GraphQLResolveInfo,
  GraphQLSkipDirective,
  Kind,
  type SelectionSetNode,
} from 'graphql'

export interface Selection {
  /** The names of the selected fields, each once. An alias counts under the field's own name. */
  readonly names: readonly string[]
  has(name: string): boolean
  /** What is selected below a field. Empty if the field is not selected. */
  field(name: string): Selection
}

function selectionBelow(parents: readonly FieldNode[], info: GraphQLResolveInfo): Selection {
  const fields = new Map<string, FieldNode[]>()
  const collect = (selectionSet?: SelectionSetNode): void => {
    for (const node of selectionSet?.selections ?? []) {
      if (getDirectiveValues(GraphQLSkipDirective, node, info.variableValues)?.if === true) continue
      if (getDirectiveValues(GraphQLIncludeDirective, node, info.variableValues)?.if === false) continue
      if (node.kind === Kind.FIELD)
        fields.set(node.name.value, [...(fields.get(node.name.value) ?? []), node])
      else
        collect(
          node.kind === Kind.FRAGMENT_SPREAD
            ? info.fragments[node.name.value]?.selectionSet
            : node.selectionSet,
        )
    }
  }
  for (const parent of parents) collect(parent.selectionSet)
  return {
    names: [...fields.keys()],
    has: (name) => fields.has(name),
    field: (name) => selectionBelow(fields.get(name) ?? [], info),
  }
}

/** The fields selected below the one being resolved. Under an interface or union, those of every member. */
export const lookAhead = (info: GraphQLResolveInfo): Selection => selectionBelow(info.fieldNodes, info)
