import { err, ok, type Result } from 'neverthrow'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'
import { isList, isPlainObject } from './objects.js'

const MAX_JSON_DEPTH = 64

export const HALF_A_PAIR = 'The text holds half of a surrogate pair'

const utf8 = new TextDecoder('utf-8', { fatal: true })

// Node 20's TextDecoder reads these bytes as control characters. The five that windows-1252 leaves out stay so.
const WINDOWS_1252_FROM_0X80 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ'

export const fromWindows1252 = (bytes: Buffer): string =>
  bytes
    .toString('latin1')
    .replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252_FROM_0X80.charAt(char.charCodeAt(0) - 0x80))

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
    return ok(fromWindows1252(bytes))
  } catch {
    return unreadable(
      `The text is not valid ${decoder.encoding.toUpperCase()}. Send UTF-8, or declare the charset`,
    )
  }
}

/** Why a value would not come back from JSON, or from the store, as it is. */
export function faultInJson(value: unknown, depth = 1): string | undefined {
  if (typeof value === 'string') return value.isWellFormed() ? undefined : HALF_A_PAIR
  if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return undefined
  if (!isList(value) && !isPlainObject(value)) return 'JSON cannot hold this value'
  return faultInNesting(value, depth, (child, key) => faultInJson(key) ?? faultInJson(child, depth + 1))
}

function faultInNesting(
  value: object,
  depth: number,
  inChild: (child: unknown, key: string) => string | undefined,
): string | undefined {
  if (depth > MAX_JSON_DEPTH) return `The JSON nests deeper than ${MAX_JSON_DEPTH} levels`
  if (Object.hasOwn(value, '__proto__')) return 'The JSON has a key named __proto__'
  for (const [key, child] of Object.entries(value)) {
    const fault = inChild(child, key)
    if (fault) return fault
  }
  return undefined
}

const faultInParsed = (value: unknown, depth: number): string | undefined =>
  typeof value === 'object' && value !== null
    ? faultInNesting(value, depth, (child) => faultInParsed(child, depth + 1))
    : undefined

/** Whether reading these digits as a number would give another one. */
function isRounded(digits: string): boolean {
  if (!/^-?\d{16,}$/.test(digits)) return false
  const value = Number(digits)
  return !Number.isFinite(value) || (String(value) !== digits && BigInt(value) !== BigInt(digits))
}

function hasRoundedNumber(json: string): boolean {
  if (!/[[:,]\s*-?\d{16}|^\s*-?\d{16}/.test(json)) return false
  // With its escapes gone, each string runs from one quote to the next.
  const outsideStrings = json.replace(/\\./g, '').replace(/"[^"]*"/g, '')
  return (outsideStrings.match(/[-+.\deE]+/g) ?? []).some(isRounded)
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
  if (hasRoundedNumber(text))
    return unreadable('A whole number has too many digits to be read exactly. Send it as a string')
  const fault = faultInParsed(value, 1)
  return fault ? unreadable(fault) : ok(value)
}

/** The number that this text spells, if it spells one exactly. */
export const readNumber = (text: string): number | undefined =>
  /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(text) && !isRounded(text) ? Number(text) : undefined

export const escapeHtml = (text: string): string =>
  text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`)

export function isWellEncoded(url: string): boolean {
  try {
    if (url.includes('%')) decodeURIComponent(url)
    return true
  } catch {
    return false
  }
}

export const badlyEncodedUrl = (): AppError =>
  errors.badRequest({ reason: 'The URL is not encoded correctly' })
