import {
  BREAK,
  type DocumentNode,
  getNullableType,
  type GraphQLSchema,
  type GraphQLType,
  isInputObjectType,
  isLeafType,
  isListType,
  isNonNullType,
  typeFromAST,
  visit,
} from 'graphql'

const MAX_LENGTH = 4096
const MAX_SELECTIONS = 500

function isLeafOrListOfThem(type: GraphQLType | undefined): boolean {
  const inner = getNullableType(type)
  return isLeafType(isListType(inner) ? getNullableType(inner.ofType) : inner)
}

function isSimpleInput(type: GraphQLType | undefined): boolean {
  const inner = getNullableType(type)
  if (!isInputObjectType(inner)) return isLeafOrListOfThem(inner)
  return Object.values(inner.getFields()).every(
    (field) =>
      isLeafOrListOfThem(field.type) && !(isNonNullType(field.type) && field.defaultValue !== undefined),
  )
}

/** Whether Mercurius's compiler, graphql-jit, is known to run the document just as graphql does. */
export function isCompilable(
  schema: GraphQLSchema,
  document: DocumentNode,
  length: number,
  selections: number,
): boolean {
  let isSafe = length <= MAX_LENGTH && selections <= MAX_SELECTIONS
  let literalDepth = 0
  const refuseIf = (condition: boolean): unknown => {
    if (condition) isSafe = false
    return isSafe ? undefined : BREAK
  }
  const literal = { enter: () => void (literalDepth += 1), leave: () => void (literalDepth -= 1) }
  visit(document, {
    // It writes literals into the code that it generates, and rewrites some strings there as expressions.
    StringValue: () => refuseIf(true),
    // It fixes the order of fields before it knows what @skip leaves out.
    Directive: () => refuseIf(true),
    Name: ({ value }) => refuseIf(value in Object.prototype),
    ObjectValue: literal,
    ListValue: literal,
    // Inside a literal it turns a variable that was left out into null, which would clear a field.
    Variable: () => refuseIf(literalDepth > 0),
    // It demands a required input field even when that has a default.
    VariableDefinition: ({ type }) => refuseIf(!isSimpleInput(typeFromAST(schema, type))),
  })
  return isSafe
}
