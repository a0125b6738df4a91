import { isUtf8 } from 'node:buffer'
import { invalid } from '../../core/definition/validation.js'
import { Fault } from '../../core/errors/results.js'
import { fromWindows1252, markedCharset } from '../../core/helpers/text.js'

/** Gives a file from its start, each time that it is called. */
export type Source<Piece> = () => AsyncIterable<Piece> | Iterable<Piece>

export const badFile = (code: string, message: string, row?: number, details?: object): Fault =>
  new Fault(invalid([{ row, path: [], code, message, details }]))

const WORKBOOKS = ['504b0304', 'd0cf11e0']

const badEncoding = (cause: string): Fault =>
  badFile(
    'invalid_encoding',
    `${cause}. Save it as UTF-8, or set the option encoding, as to windows-1250`,
    undefined,
    { option: 'encoding' },
  )

async function* decoded(bytes: Source<Buffer>, encoding: string): AsyncGenerator<string> {
  const decoder = new TextDecoder(encoding, { fatal: true })
  const decode = (piece?: Buffer): string => {
    try {
      return piece && decoder.encoding === 'windows-1252'
        ? fromWindows1252(piece)
        : decoder.decode(piece, { stream: piece !== undefined })
    } catch {
      throw badEncoding(`The file is not valid ${decoder.encoding.toUpperCase()}`)
    }
  }
  for await (const piece of bytes()) yield decode(piece)
  yield decode()
}

/** Western text has single letters beyond ASCII. Another alphabet has whole words of them, and UTF-8 has its sequences. */
async function guessEncoding(bytes: Source<Buffer>): Promise<string> {
  const decoder = new TextDecoder('utf-8', { fatal: true })
  try {
    for await (const piece of bytes()) decoder.decode(piece, { stream: true })
    decoder.decode()
    return 'utf-8'
  } catch {
    for await (const piece of bytes())
      for (const [run] of piece.toString('latin1').matchAll(/[\x80-\xff]+/g)) {
        const isInUtf8 = /^[\xc2-\xc5\xe2]/.test(run) && isUtf8(Buffer.from(run, 'latin1'))
        if (isInUtf8 || /[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff]{4}|[^\xa0]{6}/.test(run))
          throw badEncoding('The file is neither all UTF-8 nor Windows-1252')
      }
    return 'windows-1252'
  }
}

/** By the byte order mark, then the encoding given, then as UTF-8, and else as Windows-1252. */
export async function asText(bytes: Source<Buffer>, given?: string): Promise<Source<string>> {
  let start: Buffer = Buffer.alloc(0)
  for await (start of bytes()) break
  if (WORKBOOKS.includes(start.toString('hex', 0, 4)))
    throw badFile('invalid_format', 'This is a workbook or an archive. Save the sheet as CSV')
  const encoding = markedCharset(start) ?? given ?? (await guessEncoding(bytes))
  return () => decoded(bytes, encoding)
}
