// A file's type, by its bytes. What the client says only chooses among the types that the bytes cannot tell apart.
import { open } from 'node:fs/promises'
import { extname } from 'node:path'
import { own } from '../core/helpers/objects.js'
import { markedCharset } from '../core/helpers/text.js'

const HEAD_BYTES = 2 ** 13
const UNKNOWN = 'application/octet-stream'
const SVG = 'image/svg+xml'

/** Never a script or a style sheet, which a page of the service could then load. */
const TEXTS = {
  '.txt': 'text/plain',
  '.csv': 'text/csv',
  '.tsv': 'text/tab-separated-values',
  '.md': 'text/markdown',
  '.json': 'application/json',
  '.jsonl': 'application/x-ndjson',
  '.ndjson': 'application/x-ndjson',
  '.yaml': 'application/yaml',
  '.yml': 'application/yaml',
  '.xml': 'application/xml',
  '.html': 'text/html',
  '.eml': 'message/rfc822',
}

/** These share one container format. */
const OLD_OFFICE = {
  '.doc': 'application/msword',
  '.xls': 'application/vnd.ms-excel',
  '.ppt': 'application/vnd.ms-powerpoint',
  '.msg': 'application/vnd.ms-outlook',
}

export const SHOWN_IMAGES = ['image/png', 'image/jpeg', 'image/gif', 'image/webp', 'image/avif']

/** A browser runs nothing that is in these. */
export const isShownInline = (type: string): boolean =>
  SHOWN_IMAGES.includes(type) || type.startsWith('audio/') || type.startsWith('video/')

const essenceOf = (type: string): string =>
  type === 'image/apng' ? 'image/png' : (type.split(';', 1)[0] ?? type).toLowerCase()

export async function knownTypes(): Promise<string[]> {
  const { supportedMimeTypes } = await import('file-type')
  const own = [...Object.values(TEXTS), ...Object.values(OLD_OFFICE), SVG, UNKNOWN]
  return [...Array.from(supportedMimeTypes, essenceOf), ...own]
}

/** As text: in UTF-16 if it has that mark, or else in an encoding that extends ASCII. */
async function startOf(path: string): Promise<string> {
  const file = await open(path)
  const { buffer, bytesRead } = await file
    .read(Buffer.alloc(HEAD_BYTES), 0, HEAD_BYTES, 0)
    .finally(() => file.close())
  const head = buffer.subarray(0, bytesRead)
  return new TextDecoder(markedCharset(head)).decode(head, { stream: true })
}

// eslint-disable-next-line no-control-regex -- those that no text has
const BINARY = /[\0-\x06\x0e-\x19\x1c-\x1f]/

function markupIn(text: string): string | undefined {
  if (!text.trimStart().startsWith('<')) return undefined
  const root = /<([a-z][\w:]*)/i.exec(text.replace(/<!--.*?(-->|$)/gs, ''))?.[1]?.toLowerCase() ?? ''
  if (root === 'svg') return SVG
  const isHtml = ['html', 'head', 'body', 'script'].includes(root) || /^\s*<!doctype html/i.test(text)
  return isHtml ? TEXTS['.html'] : undefined
}

/** The library goes by the first few bytes, so it takes a list that starts with "BMW" for a bitmap. */
const isMadeOfText = (type: string): boolean =>
  type.startsWith('text/') ||
  ['rtf', 'xml', 'postscript', 'eps', 'pgp-encrypted'].some((each) => type === `application/${each}`) ||
  type === 'model/stl'

/** `declared` is the media type that the client has given. */
export async function typeOf(path: string, name: string, declared = ''): Promise<string> {
  const { fileTypeFromFile } = await import('file-type')
  // It throws on some files that are cut short.
  const [found, text] = await Promise.all([fileTypeFromFile(path).catch(() => undefined), startOf(path)])
  const [type, ending] = [found && essenceOf(found.mime), extname(name).toLowerCase()]
  // Readers allow for blank lines before a PDF, and some programs write them.
  if (text.trimStart().startsWith('%PDF-')) return 'application/pdf'
  if (BINARY.test(text)) return (type === 'application/x-cfb' && own(OLD_OFFICE, ending)) || (type ?? UNKNOWN)
  const said = own(TEXTS, ending) ?? Object.values(TEXTS).find((each) => each === essenceOf(declared))
  return markupIn(text) ?? (type && isMadeOfText(type) ? type : (said ?? TEXTS['.txt']))
}

/** Typed clients turn any body into JSON unless they are told not to, which would store "{}" for a photo. */
export function wasMadeJson(type: string, name: string, declared = ''): boolean {
  const ending = extname(name).toLowerCase()
  return (
    essenceOf(declared) === TEXTS['.json'] &&
    Object.values(TEXTS).includes(type) &&
    !['', '.txt'].includes(ending) &&
    !ending.includes('json')
  )
}
