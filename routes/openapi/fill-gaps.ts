import { upperFirst } from '../../src/core/definition/names.js'
import { isObject } from '../../src/core/helpers/objects.js'

// What client generators and linters need of every operation, and a program need not have written.

const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace']

/** `GET /api/orders/{id}/lines` gives `getOrdersByIdLines`. */
function idOf(method: string, path: string): string {
  const words = path
    .replace(/^\/api\b/, '')
    .replaceAll('{', ' by ')
    .match(/[A-Za-z0-9]+/g) ?? ['root']
  return method + words.map(upperFirst).join('')
}

/** An id that was given stands. If two operations have one, the program's keeps it. */
export function fillGaps(
  paths: Record<string, object | undefined>,
  isBuiltIn: (method: string, path: string) => boolean,
  refusal: object,
): void {
  const operations = Object.entries(paths)
    .flatMap(([path, item = {}]) =>
      Object.entries(item).flatMap(([method, operation]: [string, unknown]) =>
        METHODS.includes(method) && isObject(operation) ? [{ path, method, operation }] : [],
      ),
    )
    .map((each) => ({
      ...each,
      rank: typeof each.operation.operationId !== 'string' ? 2 : Number(isBuiltIn(each.method, each.path)),
    }))
    .sort((left, right) => left.rank - right.rank)

  const taken = new Set<string>()
  for (const { path, method, operation } of operations) {
    const wanted = typeof operation.operationId === 'string' ? operation.operationId : idOf(method, path)
    let id = wanted
    for (let number = 2; taken.has(id); number += 1) id = `${wanted}${number}`
    taken.add(id)
    operation.operationId = id
    operation.summary ??= `${method.toUpperCase()} ${path}`
    const { responses } = operation
    if (!isObject(responses)) continue
    const lacks = (kind: string): boolean => !Object.keys(responses).some((status) => status.startsWith(kind))
    if (lacks('2') && !lacks('3'))
      responses['2XX'] = { description: 'For a client that follows it, where the redirect leads' }
    if (lacks('4')) responses['4XX'] = refusal
  }
}
