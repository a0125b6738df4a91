// A spreadsheet runs some texts as formulas, and rewrites others as numbers or dates. An apostrophe before them stops both.

const FORMULA = /^(\s*[-=+@＝＋－＠]|[\t\r\n])/
const NUMBER_OR_DATE =
  /^ *([($€£]? *[\d.,]*\d[.,]?(e[-+]?\d+)? *[-+)%€]?|\d{1,2}([/:-]\d{1,4}){1,2}|\d{4}-\d\d-\d\dT[\d:.]+|true|false) *$/i
const SURVIVES = /^(0|[1-9]\d{0,10}|TRUE|FALSE)$/

function needsMark(text: string): boolean {
  // A text that looks marked already needs one more.
  const bare = text.replace(/^'+/, '')
  return (
    bare.trim() === '' ||
    FORMULA.test(bare) ||
    (bare.length < 100 && NUMBER_OR_DATE.test(bare) && !SURVIVES.test(bare))
  )
}

export const marked = (text: string): string => (needsMark(text) ? `'${text}` : text)

export const unmarked = (cell: string): string =>
  cell.startsWith("'") && needsMark(cell) ? cell.slice(1) : cell

/** What is left of a name once letter case, spaces and signs make no difference. */
export const loosely = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[^\p{L}\p{M}\p{N}]/gu, '')
