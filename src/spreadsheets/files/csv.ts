import { pipeline } from 'node:stream'
import { CsvError, type Options, parse } from 'csv-parse'
import { parse as parseWhole } from 'csv-parse/sync'
import type { Columns } from '../columns.js'
import { badFile, type Source } from './decode.js'
import { type Line, MAX_ROW_CHARACTERS, type Table } from './table.js'

const SEPARATORS = [',', ';', '\t', '|']
const HEAD_CHARACTERS = 65_536
const HEAD_ROWS = 30

const LENIENT: Options = {
  record_delimiter: ['\r\n', '\n', '\r'],
  relax_column_count: true,
  relax_quotes: true,
  max_record_size: MAX_ROW_CHARACTERS,
}

interface Header {
  options: Options
  names: string[]
  /** How many rows the parser gives before it. */
  place: number
  known: number
}

const isEmpty = (cell: string): boolean => cell.trim() === ''

/** A quote that closes amid a cell is taken as text. It may then have swallowed rows, or have been escaped by a backslash. */
function hasStrayQuote(cells: string[], raw: string, options: Options): boolean {
  if (!cells.some((cell) => cell.startsWith('"') && /[\r\n]|\\"/.test(cell))) return false
  try {
    parseWhole(raw, { ...options, relax_quotes: false })
    return false
  } catch {
    return true
  }
}

/** The header is the row that names the most columns, under the separator that makes it so. */
function findHeader(head: string, columns: Columns): Header | undefined {
  const candidates = SEPARATORS.flatMap((delimiter) => {
    const rows = parseWhole(head, { ...LENIENT, delimiter, to: HEAD_ROWS, skip_records_with_error: true })
    return rows.map((cells, place) => {
      // Only a file that has a space after each separator loses spaces from its texts.
      const ltrim =
        delimiter !== '\t' && cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(' '))
      const names = cells.map((cell) => cell.trim().replace(/^"(.*)"$/, '$1'))
      return {
        options: { ...LENIENT, delimiter, ltrim },
        names,
        place,
        known: names.filter(columns.knows).length,
      }
    })
  })
  return candidates
    .filter(({ known }) => known > 0)
    .sort((left, right) => right.known - left.known || left.place - right.place)[0]
}

export async function csvTable(
  text: Source<string>,
  columns: Columns,
  match: readonly string[],
): Promise<Table> {
  let head = ''
  for await (const piece of text()) if ((head += piece).length > HEAD_CHARACTERS) break
  if (isEmpty(head)) throw badFile('empty_file', 'The file is empty')
  const header = findHeader(head, columns)
  if (!header) throw badFile('no_header', `No row names the columns. ${columns.offer}`, 1)
  const { options, names, place } = header
  // Excel shows no row for the line that names the separator.
  const firstRow = /^"?sep=/.test(head) ? 0 : 1
  const named = columns.of(names, firstRow + place)
  const lacking = match.find((field) => !named.some((column) => column?.field === field))
  if (lacking)
    throw badFile('no_match_column', `The file has no column ${lacking} to match by`, firstRow + place)

  // Files that were joined each have theirs.
  const isHeader = (cells: string[]): boolean =>
    names.length > 1 && names.every((name, index) => name === cells[index]?.trim())

  function lineOf(cells: string[], raw: string, row: number): Line {
    if (hasStrayQuote(cells, raw, options))
      return {
        row,
        cells: [],
        fault: 'A quote in this row does not close where its cell ends. Inside a cell, write it twice',
      }
    const stray = cells.findIndex((cell, index) => !names[index] && !isEmpty(cell))
    if (stray >= 0)
      return {
        row,
        cells: [],
        fault: `Cell ${stray + 1} has no column name above it. A cell that holds the separator needs quotes`,
      }
    if (cells.length === 1 && names.length > 2)
      return { row, cells: [], fault: 'This row has one cell. Remove it if it is a note' }
    return {
      row,
      cells: named.flatMap((column, index) =>
        column && index < cells.length ? [[column, cells[index]]] : [],
      ),
    }
  }

  async function* lines(): AsyncGenerator<Line> {
    const parser = parse({ ...options, raw: true })
    const rows: AsyncIterable<{ record: string[]; raw: string }> = pipeline(text(), parser, () => undefined)
    let index = 0
    try {
      for await (const { record: cells, raw } of rows) {
        if (index > place && !cells.every(isEmpty) && !isHeader(cells))
          yield lineOf(cells, raw, firstRow + index)
        index += 1
      }
    } catch (thrown) {
      if (!(thrown instanceof CsvError)) throw thrown
      throw badFile(
        'invalid_csv',
        'A quote opens in this row and does not close. Inside a cell, write it twice',
        firstRow + parser.info.records,
      )
    }
  }
  return { isCsv: true, leansToPoint: options.delimiter === ',', lines }
}
