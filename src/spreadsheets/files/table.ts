import type { Column } from '../columns.js'

/** A row that is not empty. One of JSON has only the columns that it names. */
export interface Line {
  /** As a spreadsheet or an editor numbers it. */
  row: number
  cells: [Column, unknown][]
  /** Why it is no record at all. */
  fault?: string
}

export interface Table {
  isCsv: boolean
  /** Its numbers are more likely to have a decimal point than a comma. */
  leansToPoint: boolean
  /** From the first to the last, each time that it is called. */
  lines: () => AsyncIterable<Line>
}

export const MAX_ROW_CHARACTERS = 2 ** 25
