// Every route and root field of an app, with the least input that reaches its guard.
import { getNamedType, getNullableType, isInputObjectType, isLeafType } from 'graphql'
import { INTERNALS } from './app.js'

export function routesOf(app) {
  const parents = []
  return app
    .printRoutes({ commonPrefix: false })
    .trimEnd()
    .split('\n')
    .flatMap((line) => {
      const [, indent, segment, methods] = /^(.*?)── (\S+)(?: \((.*)\))?/.exec(line)
      parents.length = (indent.length - 1) / 4
      parents.push(segment)
      return (methods?.split(', ') ?? []).map((method) => [method, parents.join('')])
    })
}

const isRequired = ({ type, defaultValue }) => getNullableType(type) !== type && defaultValue === undefined
const argumentList = (fields) =>
  fields
    .filter(isRequired)
    .map(({ name, type }) => `${name}: ${sample(getNamedType(type))}`)
    .join(', ')
const sample = (type) =>
  isInputObjectType(type)
    ? `{ ${argumentList(Object.values(type.getFields()))} }`
    : (type.getValues?.()[0].name ?? '"long enough"')

function selections(type, argumentsOf, prefix = '') {
  return Object.values(type.getFields()).flatMap(({ name, args, type: result }) => {
    const named = getNamedType(result)
    if (/.(Query|Mutation)$/.test(named.name))
      return selections(named, argumentsOf, `${name}.`).map(([path, inner]) => [path, `${name} { ${inner} }`])
    const list = argumentsOf(prefix + name) ?? argumentList(args)
    return [[prefix + name, `${name}${list && `(${list})`}${isLeafType(named) ? '' : ' { __typename }'}`]]
  })
}

/** Pairs of a field's path, as in `tickets.get`, and a document that asks for it. */
export const fieldsOf = (app, operation, argumentsOf = () => undefined) =>
  selections(app[INTERNALS].executor.schema.getRootType(operation), argumentsOf).map(([path, field]) => [
    path,
    `${operation} { ${field} }`,
  ])
