import contentDisposition from 'content-disposition'
import { invalid } from '../core/definition/validation.js'
import { Fault } from '../core/errors/results.js'

const MAX_LENGTH = 255

/** The second kind turns text around, so that "gpj.exe" can pass for "exe.jpg". */
const UNSEEN = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu

/** What is left of a name without any folder. It is only ever shown, and no path is made from it. */
export function cleanName(given = ''): string {
  const name = (given.split(/[/\\]/).at(-1) ?? '').replace(UNSEEN, '').toWellFormed().trim()
  if (name.length > MAX_LENGTH) {
    const message = `A file's name has at most ${MAX_LENGTH} characters`
    throw new Fault(invalid([{ path: ['name'], code: 'too_big', message }]))
  }
  return ['', '.', '..'].includes(name) ? 'file' : name
}

/** Browsers disagree about any byte beyond ASCII in the plain form, so those go into `filename*` alone. */
export const dispositionOf = (name: string, type: 'inline' | 'attachment'): string =>
  contentDisposition(name, { type, fallback: name.replace(/[^ -~]|["%]/gu, '_') })
