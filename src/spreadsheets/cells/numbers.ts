export type DecimalSign = 'point' | 'comma'

const SPELLINGS: Record<DecimalSign, RegExp> = {
  // The third way to group is India's.
  point: /^(\d*|[1-9]\d{0,2}(?:[, '’]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.(\d+))?(?:e([-+]?\d{1,3}))?$/i,
  comma: /^(\d*|[1-9]\d{0,2}(?:[. '’]\d{3})+)(?:,(\d+))?(?:e([-+]?\d{1,3}))?$/i,
}

const MAX_LENGTH = 100

/** Moves the point in the text itself, so that no digit of a decimal is lost. */
function plainly(whole: string, fraction: string, exponent: number): string {
  const point = whole.length + exponent
  const digits = '0'.repeat(Math.max(0, 1 - point)) + (whole + fraction).padEnd(point, '0')
  const [before, after] = [digits.slice(0, Math.max(1, point)), digits.slice(Math.max(1, point))]
  return before.replace(/^0+(?=\d)/, '') + `.${after}`.replace(/\.?0*$/, '')
}

/** The number that a cell spells under each decimal sign, in plain digits. */
export function numberReadings(cell: string): Partial<Record<DecimalSign, string>> {
  if (cell.length > MAX_LENGTH) return {}
  const text = cell
    .normalize('NFKC')
    .replace(/[−–]/, '-')
    .replace(/^'|\s*\p{Sc}\s*/u, '')
  const [, ...negative] = /^-(.*)$|^\((.*)\)$|^(.*)-$/.exec(text) ?? []
  const [sign, size] = negative.length > 0 ? ['-', negative.join('')] : ['', text.replace(/^\+/, '')]
  const under = (spelling: RegExp): string | undefined => {
    const [, whole = '', fraction = '', exponent = '0'] = spelling.exec(size) ?? []
    return whole + fraction === ''
      ? undefined
      : sign + plainly(whole.replace(/\D/g, ''), fraction, Number(exponent))
  }
  return { point: under(SPELLINGS.point), comma: under(SPELLINGS.comma) }
}
