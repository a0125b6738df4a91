import { RecordId } from 'surrealdb'
import { isList, isPlainObject, mapValues, pickBy } from '../core/helpers/objects.js'
import { restoreId } from './connection/statements.js'
import { isDerived } from './store/columns.js'

// The engine applies a LIMIT to an index scan before any condition that the index does not cover, and so drops rows.
// It does not when a SELECT has several sources. An empty list as a further one changes nothing else.

const TOKEN = new RegExp(
  [
    /\s+|(?:--|\/\/|#).*|\/\*[^]*?\*\//,
    /'(?:\\[^]|[^\\'])*'|"(?:\\[^]|[^\\"])*"|`(?:\\[^]|[^\\`])*`|⟨(?:\\[^]|[^\\⟩])*⟩/,
    /\$?\w+|<->|->|<-|<~|[^]/,
  ]
    .map(({ source }) => `(${source})`)
    .join('|'),
  'y',
)
const REGEX_LITERAL = /\/(?:\\.|[^\\/])*\//y

/** After these comes a value, so a word such as `from` names a field there. */
const BEFORE_VALUE = new Set(
  'SELECT VALUE AS OMIT FROM ONLY WHERE AND OR NOT IS IN BY RETURN THEN ELSE IF CONTAINS INSIDE'.split(' '),
)

interface Select {
  /** Where its sources begin. */
  from?: number
  clauses: Set<string>
}

function* tokensOf(
  text: string,
): Generator<{ token: string; end: number; followsValue: boolean; previous: string }> {
  let previous = ''
  for (let end = 0; end < text.length;) {
    const followsValue = /[\w'"`⟩)\]}*/]$/.test(previous) && !BEFORE_VALUE.has(previous)
    TOKEN.lastIndex = REGEX_LITERAL.lastIndex = end
    const [match = '', skipped] = TOKEN.exec(text) ?? []
    const token = match === '/' && !followsValue ? (REGEX_LITERAL.exec(text)?.[0] ?? match) : match
    end += token.length
    if (skipped) continue
    yield { token: token.toUpperCase(), end, followsValue, previous }
    // What follows a dot or a colon is a name, whatever it spells.
    previous = /^[.:]$/.test(previous) && /^\w/.test(token) ? 'name' : token.toUpperCase()
  }
}

/** Gives the same query, in a form whose limits the engine applies last. */
export function withSoundLimits(text: string): string {
  if (!/limit/i.test(text)) return text
  const selects: Select[] = []
  const open: (Select | undefined)[] = [undefined]
  let opener = ''
  for (const { token, end, followsValue, previous } of tokensOf(text)) {
    const select = open.at(-1)
    if ('([{'.includes(token)) {
      open.push(undefined)
      opener = previous
    } else if (')]}'.includes(token)) open.pop()
    else if (token === ';') open.splice(-1, 1, undefined)
    // A SELECT after an arrow follows edges, and reads no index.
    else if (
      token === 'SELECT' &&
      !/^[.:]$/.test(previous) &&
      !select &&
      !(previous === '(' && /^(->|<-|<~|<->)$/.test(opener))
    ) {
      selects.push({ clauses: new Set() })
      open.splice(-1, 1, selects.at(-1))
    } else if (
      select &&
      ((token === 'FROM' && followsValue && !select.from) || (token === 'ONLY' && previous === 'FROM'))
    )
      select.from = end
    else if (select?.from && !/^[.:]$/.test(previous))
      select.clauses.add(token === 'EXPLAIN' && !followsValue ? '' : token)
  }
  if (open.length !== 1) throw new SyntaxError('The brackets or quotes of this query do not pair up')
  const starts = selects
    .filter(
      ({ clauses }) =>
        clauses.has('WHERE') && clauses.has('LIMIT') && !clauses.has('NOINDEX') && !clauses.has('EXPLAIN'),
    )
    .map(({ from = 0 }) => from)
  return starts
    .sort((left, right) => right - left)
    .reduce((sound, at) => `${sound.slice(0, at)} [],${sound.slice(at)}`, text)
}

/**
 * For where each call is all or nothing already, and the engine refuses a BEGIN. A RETURN between the two would
 * no longer skip what follows it, so such a query stays as it is.
 */
export function withoutBeginAndCommit(text: string): string {
  let [plain, copied, isInside] = ['', 0, false]
  for (const { token, end, previous } of tokensOf(text)) {
    if (isInside && token === 'RETURN' && /^[;{]$/.test(previous)) return text
    const isEdge = /^(BEGIN|COMMIT)$/.test(token) && /^;?$/.test(previous)
    if (isEdge) isInside = token === 'BEGIN'
    else if (token !== 'TRANSACTION' || !/^(BEGIN|COMMIT)$/.test(previous)) continue
    plain += text.slice(copied, end - token.length) + (isEdge ? 'NONE' : '')
    copied = end
  }
  return plain + text.slice(copied)
}

const isOwnColumn = (column: string): boolean => column === '_key' || column === '_all' || isDerived(column)

/** Gives inner ids in place of record ids, and whole rows without Duet's own columns. */
export function withoutInternals(value: unknown): unknown {
  if (value instanceof RecordId) return value.id
  if (isList(value)) return value.map(withoutInternals)
  if (!isPlainObject(value)) return value
  restoreId(value)
  // A free-form value may have any key.
  const isStored = value._all === 0 || (value._key !== undefined && value._key === value.id)
  return mapValues(isStored ? pickBy(value, (_, column) => !isOwnColumn(column)) : value, withoutInternals)
}

/** These two err on the side of yes. A function of the user's may do anything, and its name may have a comment in it. */
export const mayRedefine = (text: string): boolean =>
  /\b(define|alter|remove|rebuild|option\s+import)\b|\b(fn|api|mod)\s*[-:/#]/i.test(text)

export const mayWrite = (text: string): boolean =>
  /\b(create|insert|update|upsert|delete|relate)\b/i.test(text) || mayRedefine(text)
