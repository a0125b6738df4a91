import type { Field } from '../../../routes/console/contract.js'

/** `dueAt` becomes `Due at`. An acronym stays one. */
export function inWords(name: string): string {
  const text = name
    .replace(/([a-z\d])([A-Z])/g, '$1 $2')
    .replace(/([A-Z])([A-Z][a-z]{2})/g, '$1 $2')
    .replaceAll('_', ' ')
    .replace(/ [A-Z](?=[a-z])/g, (start) => start.toLowerCase())
  return text.charAt(0).toUpperCase() + text.slice(1)
}

/** For the middle of a sentence. */
export const inLowerWords = (name: string): string =>
  inWords(name).replace(/^[A-Z](?![A-Z])/, (first) => first.toLowerCase())

/** A reference goes by what it refers to, so `ownerId` is `Owner`. */
export function labelOf(field: Field): string {
  if (field.title) return field.title
  const item = field.kind === 'list' ? field.item : field
  const name = item.kind === 'reference' ? field.name.replace(/(?<=.)Id(s?)$/, '$1') : field.name
  return inWords(item.kind === 'date' ? name.replace(/(?<=.)At$/, '') : name)
}

export const counted = (count: number, { name, plural }: { name: string; plural: string }): string =>
  `${count.toLocaleString()} ${inLowerWords(count === 1 ? name : plural)}`

export const asSentence = (text: string): string => (/[.!?]$/.test(text) ? text : `${text}.`)

const BOUNDS: Record<string, string | undefined> = {
  '>=': 'at least',
  '<=': 'at most',
  '>': 'more than',
  '<': 'less than',
}

/** zod's own messages are for programmers. A validator's own stays as it is. */
export function plainly(message: string): string {
  if (message.startsWith('Invalid string: must match pattern')) return 'This does not have the right form'
  const taken = /^Another record has this (.+) already$/.exec(message)?.[1]?.split(' and ')
  if (taken)
    return `Another record has this ${taken.map((name) => inLowerWords(name.replace(/(?<=.)Id$/, ''))).join(' and ')} already`
  if (/^Invalid input: expected \w+, received (undefined|null)$|to have >=1 characters$/.test(message))
    return 'This is required'
  const [, verb, sign = '', amount = ''] =
    /^Too (?:small|big): expected \w+ to (be|have) ([<>]=?)(.+)$/.exec(message) ?? []
  return verb ? `Must ${verb} ${BOUNDS[sign] ?? sign} ${amount.replace(/^1 items$/, '1 item')}` : message
}
