// From the cells of a file to values, with no look at the store.
import type { Issue } from '../core/errors/errors.js'
import { isId } from '../core/helpers/ids.js'
import { dateReadings, instantsIn } from './cells/dates.js'
import { numberReadings } from './cells/numbers.js'
import { type Habits, isText, readCell, Unreadable } from './cells/read-cell.js'
import { loosely } from './cells/text.js'
import type { Column } from './columns.js'
import type { Line, Table } from './files/table.js'
import type { ImportOptions } from './options.js'

export const EMPTY = Symbol('an empty cell')

export interface Entry {
  row: number
  /** By field. */
  cells: Map<string, { column: Column; value: unknown }>
  issues: Issue[]
}

const TOTALS = ['total', 'totals', 'grandtotal', 'sum']

/** What databases write for no value. */
const NULLS = ['NULL', String.raw`\N`]

const takesAnyText = ({ shape }: Column): boolean =>
  isText(shape) || ['json', 'enum', 'list'].includes(shape.kind)

const isNumber = ({ shape }: Column): boolean => ['integer', 'float', 'decimal'].includes(shape.kind)

const isDate = ({ shape }: Column): boolean =>
  shape.kind === 'date' || shape.kind === 'dateText' || shape.isDay === true

function onlyOne<Way>(ways: Way[], holds: (way: Way) => unknown): Way | undefined {
  const [way, other] = ways.filter(holds)
  return other ? undefined : way
}

const onlyWay = <Way extends string>(readings: Partial<Record<Way, unknown>>, ways: Way[]): Way | undefined =>
  onlyOne(ways, (way) => readings[way])

/** A cell that can be read in only one way tells how its column is written. The decimal sign and NULL hold for a whole file. */
async function survey(
  { lines, isCsv, leansToPoint }: Table,
  options: ImportOptions,
): Promise<(column: Column) => Habits> {
  const [seen, inFile] = [new Map<string, Set<string>>(), new Set<string>()]
  for await (const { cells } of lines())
    for (const [column, cell] of cells) {
      if (typeof cell !== 'string') continue
      if (isCsv && NULLS.includes(cell) && !takesAnyText(column) && !column.lookup) inFile.add(cell)
      const way =
        (isNumber(column) && /[.,]/.test(cell) && onlyWay(numberReadings(cell.trim()), ['point', 'comma'])) ||
        (isDate(column) && !/^\d{4}/.test(cell) && onlyWay(dateReadings(cell.trim()), ['dmy', 'mdy']))
      if (way) seen.set(column.field, (seen.get(column.field) ?? new Set<string>()).add(way))
      if (way) inFile.add(way)
    }
  const [known, instantOf] = [new Map<string, Habits>(), instantsIn(options.timeZone)]
  const settled = <Way extends string>(found: Set<string> | undefined, ways: Way[]): Way | undefined =>
    onlyOne(ways, (way) => found?.has(way))
  return ({ field }) => {
    const ways = seen.get(field)
    const habits = known.get(field) ?? {
      dates: options.dates ?? settled(ways, ['dmy', 'mdy']),
      decimal: options.decimal ?? settled(ways ?? inFile, ['point', 'comma']),
      leansToPoint: leansToPoint && !inFile.has('comma'),
      blanks: [...NULLS.filter((word) => inFile.has(word)), ...(options.empty ?? [])],
      isCsv,
      instantOf,
    }
    known.set(field, habits)
    return habits
  }
}

function entryOf({ row, cells, fault }: Line, habitsOf: (column: Column) => Habits): Entry {
  const entry: Entry = {
    row,
    cells: new Map(),
    issues: fault ? [{ row, path: [], code: 'invalid_row', message: fault }] : [],
  }
  for (const [named, cell] of cells) {
    const column =
      named.otherwise && !isId(typeof cell === 'string' ? cell.trim() : cell)
        ? { name: named.name, ...named.otherwise }
        : named
    const habits = habitsOf(column)
    const isTextInJson = !habits.isCsv && ['string', 'json', 'enum'].includes(column.shape.kind)
    const isEmpty =
      cell === null ||
      (typeof cell === 'string' && ((cell.trim() === '' && !isTextInJson) || habits.blanks.includes(cell)))
    // SQLite and MySQL have 1 and 0 for a boolean.
    const given = column.shape.kind === 'boolean' && typeof cell === 'number' ? String(cell) : cell
    try {
      const value = isEmpty
        ? EMPTY
        : typeof given === 'string'
          ? readCell(given, column.shape, habits)
          : given
      entry.cells.set(column.field, { column, value })
    } catch (thrown) {
      if (!(thrown instanceof Unreadable)) throw thrown
      const { code, message, details } = thrown
      entry.issues.push({ row, path: [column.name], code, message, details })
    }
  }
  return entry
}

/** Tells of each entry in turn whether it is a sheet's row of totals, which could pass for a record. */
function watchingTotals(): (line: Line, entry: Entry) => boolean {
  const sums = new Map<string, number>()
  let count = 0
  return (line, { cells }) => {
    let isSum = false
    for (const [field, { column, value }] of cells) {
      if (!isNumber(column) || value === EMPTY) continue
      const sum = sums.get(field) ?? 0
      isSum ||= sum !== 0 && Math.abs(sum - Number(value)) < 0.005
      sums.set(field, sum + Number(value))
    }
    count += 1
    if (count === 1 || !(isSum || line.cells.length > 1)) return false
    const filled = line.cells.map(([, cell]) => String(cell)).filter((cell) => cell.trim() !== '')
    return (isSum || filled.length === 1) && filled.some((cell) => TOTALS.includes(loosely(cell)))
  }
}

/** Reads the whole file once, to learn how it is written. What it gives reads it again, each time that it is called. */
export async function entriesOf(table: Table, options: ImportOptions): Promise<() => AsyncGenerator<Entry>> {
  const habitsOf = await survey(table, options)
  return async function* () {
    const isTotal = watchingTotals()
    for await (const line of table.lines()) {
      const entry = entryOf(line, habitsOf)
      if (table.isCsv && isTotal(line, entry))
        entry.issues = [
          { row: line.row, path: [], code: 'invalid_row', message: 'This is a row of totals. Remove it' },
        ]
      yield entry
    }
  }
}
