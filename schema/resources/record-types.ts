/** A record does not say what it is. A field of an abstract type notes that here, for its `resolveType`. */
export const typeNames = new WeakMap<object, string>()
