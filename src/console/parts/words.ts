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

/** `IN_PROGRESS` becomes `In progress`. Items that are codes, such as `EUR` or `tickets:read`, stay as they are. */
export function itemInWords({ values }: { values: string[] }, item: string): string {
  const spell = (value: string): string =>
    inWords(value === value.toUpperCase() ? value.toLowerCase() : value)
  const areWords =
    values.every((value) => /^[a-z][\w -]*$/i.test(value)) &&
    values.some((value) => /[a-z]{4}/i.test(value)) &&
    new Set(values.map(spell)).size === values.length
  return areWords ? spell(item) : item
}
