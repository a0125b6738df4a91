const ID = '([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})'

/** As an error's body or a log line, a header or this console, and a late error's line write it. Then any id. */
const LABELS = [
  String.raw`(?<!parent_)req_id\W+`,
  String.raw`request[\W_]?(?:id)?\W*`,
  String.raw`req_id\W+`,
  '',
]

/** The ids in a pasted text that may be its request's. The last comes first, as a message stands before its id. */
export function requestIdsIn(text: string): string[] {
  for (const label of LABELS) {
    const ids = Array.from(text.matchAll(new RegExp(label + ID, 'gi')), ([, id = '']) => id.toLowerCase())
    if (ids.length > 0) return [...new Set(ids.reverse())]
  }
  return []
}
