import { isPlainObject } from '../../core/helpers/objects.js'
import { parseJson } from '../../core/helpers/text.js'
import type { Column, Columns } from '../columns.js'
import { badFile, type Source } from './decode.js'
import { type Line, MAX_ROW_CHARACTERS, type Table } from './table.js'

async function* textLines(text: Source<string>): AsyncGenerator<string> {
  let [rest, followsReturn] = ['', false]
  for await (const piece of text()) {
    const [first = '', ...others] = (followsReturn ? piece.replace(/^\n/, '') : piece).split(/\r\n?|\n/)
    followsReturn = piece.endsWith('\r')
    const lines = [rest + first, ...others]
    rest = lines.pop() ?? ''
    if (rest.length > MAX_ROW_CHARACTERS)
      throw badFile('too_big', 'A line is too long. Give one record a line')
    yield* lines
  }
  yield rest
}

export function ndjsonTable(text: Source<string>, columns: Columns): Table {
  async function* lines(): AsyncGenerator<Line> {
    let row = 0
    let last: { keys: string; named: (Column | undefined)[] } | undefined
    for await (const line of textLines(text)) {
      row += 1
      if (line.trim() === '') continue
      // Files that were joined each keep their byte order mark, which this takes off too.
      const parsed = parseJson(line.trim())
      if (parsed.isErr() || !isPlainObject(parsed.value)) {
        const cause = parsed.isErr() && 'reason' in parsed.error ? `${String(parsed.error.reason)}. ` : ''
        yield {
          row,
          cells: [],
          fault: `${cause}Give one JSON object a line, with no comma or array around it`,
        }
        continue
      }
      const [names, values] = [Object.keys(parsed.value), Object.values(parsed.value)]
      const keys = JSON.stringify(names)
      if (last?.keys !== keys) last = { keys, named: columns.of(names, row, true) }
      yield { row, cells: last.named.flatMap((column, index) => (column ? [[column, values[index]]] : [])) }
    }
  }
  return { isCsv: false, leansToPoint: true, lines }
}
