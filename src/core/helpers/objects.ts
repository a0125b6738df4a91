export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date)

export const isList = (value: unknown): value is unknown[] => Array.isArray(value)

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function'

/** An object whose keys are its content. A promise, a Map or a Set would pass for one that is empty. */
export const isRecord = (value: unknown): value is Record<string, unknown> =>
  isObject(value) && !isThenable(value) && !(Symbol.iterator in value)

/** For a message about a value that must not be quoted. */
export function kindOfValue(value: unknown): string {
  if (value === undefined || value === null) return String(value)
  if (isThenable(value)) return 'a promise'
  return isList(value) ? 'a list' : `a value of type ${typeof value}`
}

/** Assigning this name would set the object's prototype. */
function put<Value>(object: Record<string, Value>, key: string, value: Value): void {
  if (key !== '__proto__') object[key] = value
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true })
}

// These two are on every request's path, where `Object.fromEntries` takes several times as long.
export function mapValues<From, To>(
  object: Readonly<Record<string, From>>,
  convert: (value: From, key: string) => To,
): Record<string, To> {
  const mapped: Record<string, To> = {}
  for (const [key, value] of Object.entries(object)) put(mapped, key, convert(value, key))
  return mapped
}

export function pickBy<Value>(
  object: Readonly<Record<string, Value>>,
  keep: (value: Value, key: string) => boolean,
): Record<string, Value> {
  const picked: Record<string, Value> = {}
  for (const [key, value] of Object.entries(object)) if (keep(value, key)) put(picked, key, value)
  return picked
}

/** `Map.groupBy`, which Node 20 lacks. */
export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>()
  for (const item of items) if (!groups.get(keyOf(item))?.push(item)) groups.set(keyOf(item), [item])
  return groups
}

/** Like `structuredClone`, which is slow to start. The value has no cycles. */
export function copyOf<T>(value: T): T
export function copyOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (isList(value)) return value.map(copyOf)
  if (value instanceof Date) return new Date(value)
  return isPlainObject(value) ? mapValues(value, copyOf) : structuredClone(value)
}

export function deepFreeze<T>(value: T): T {
  if (typeof value === 'object' && value !== null) for (const inner of Object.values(value)) deepFreeze(inner)
  return Object.freeze(value)
}

export const isPlainObject = (value: unknown): value is Record<string, unknown> =>
  isObject(value) && [Object.prototype, null].includes(Reflect.getPrototypeOf(value))

/** For a key that someone else chose, which may be `constructor`. */
export const own = <Value>(object: Readonly<Record<string, Value>>, key: string): Value | undefined =>
  Object.hasOwn(object, key) ? object[key] : undefined
