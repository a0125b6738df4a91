import { err, ok, type Result } from 'neverthrow'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'

const MAX_JSON_DEPTH = 64

const utf8 = new TextDecoder('utf-8', { fatal: true })

// Node 20's TextDecoder reads these bytes as control characters. The five that windows-1252 leaves out stay so.
const WINDOWS_1252_FROM_0X80 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ'

const unreadable = (reason: string): Result<never, AppError> => err(errors.badRequest({ reason }))

export function markedCharset(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le'
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be'
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8'
  // JSON and .env both start with an ASCII character, so a zero byte there is half of a UTF-16 unit.
  if (bytes[0] === 0 && bytes[1] !== 0) return 'utf-16be'
  return bytes[1] === 0 && bytes[0] !== 0 ? 'utf-16le' : undefined
}

/** Decodes by the byte-order mark, then the declared charset, then as UTF-8. It never guesses or replaces. */
export function decodeText(bytes: Buffer, declared?: string): Result<string, AppError> {
  const charset = markedCharset(bytes) ?? declared ?? 'utf-8'
  let decoder = utf8
  try {
    if (charset !== 'utf-8') decoder = new TextDecoder(charset, { fatal: true })
  } catch {
    return err(errors.unsupportedMediaType({ reason: 'The charset is not supported. Send UTF-8' }))
  }
  try {
    if (decoder.encoding !== 'windows-1252') return ok(decoder.decode(bytes))
    if (charset.includes('ascii') && bytes.some((byte) => byte > 0x7f))
      return unreadable('The text is not ASCII')
    const fromWindows = (char: string): string => WINDOWS_1252_FROM_0X80.charAt(char.charCodeAt(0) - 0x80)
    return ok(bytes.toString('latin1').replace(/[\x80-\x9f]/g, fromWindows))
  } catch {
    return unreadable(
      `The text is not valid ${decoder.encoding.toUpperCase()}. Send UTF-8, or declare the charset`,
    )
  }
}

function faultIn(value: unknown, depth: number): string | undefined {
  if (typeof value !== 'object' || value === null) return undefined
  if (depth > MAX_JSON_DEPTH) return `The JSON nests deeper than ${MAX_JSON_DEPTH} levels`
  if (Object.hasOwn(value, '__proto__')) return 'The JSON has a key named __proto__'
  for (const child of Object.values(value)) {
    const fault = faultIn(child, depth + 1)
    if (fault) return fault
  }
  return undefined
}

export function parseJson(text: string): Result<unknown, AppError> {
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (thrown) {
    // The parser's message may quote the text, password and all, so only the position is kept.
    const position = /in JSON( at position \d+)/.exec(String(thrown))?.[1] ?? ''
    return unreadable(`The JSON is not valid${position}`)
  }
  const fault = faultIn(value, 1)
  return fault ? unreadable(fault) : ok(value)
}
