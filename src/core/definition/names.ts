const splitWords = (name: string): string[] =>
  name
    .replace(/([a-z0-9])([A-Z])/g, '$1 $2')
    .replace(/([A-Z])([A-Z][a-z])/g, '$1 $2')
    .split(/[^A-Za-z0-9]+/)
    .filter(Boolean)

export const constantCase = (name: string): string => splitWords(name).join('_').toUpperCase()

const snakeCase = (name: string): string => splitWords(name).join('_').toLowerCase()

export const kebabCase = (name: string): string => splitWords(name).join('-').toLowerCase()

export const upperFirst = (name: string): string => name.charAt(0).toUpperCase() + name.slice(1)

export const lowerFirst = (name: string): string => name.charAt(0).toLowerCase() + name.slice(1)

/** Keeps an acronym whole, also in the plural: `FAQs` becomes `Faqs`, and `UserIDs` becomes `UserIds`. */
const foldPlural = (name: string): string =>
  name.replace(/(?<=[A-Z])[A-Z]+s$/, (ending) => ending.toLowerCase())

export const pathCase = (name: string): string => kebabCase(foldPlural(name))

export function camelCase(name: string): string {
  const [{ length } = ''] = splitWords(foldPlural(name))
  return name.slice(0, length).toLowerCase() + name.slice(length)
}

export function regularPlural(name: string): string {
  if (/[^aeiou]y$/.test(name)) return `${name.slice(0, -1)}ies`
  return /(s|x|z|ch|sh)$/.test(name) ? `${name}es` : `${name}s`
}

/** Logouts have had `revoked_token` since the first release, so an entity of that name gets another table. */
export const tableOf = (entity: string): string => snakeCase(entity).replace(/^revoked_token$/, '$&_')

/** `shopId` gives `shop`, and `makerIds` gives `makers`. */
export const relationName = (field: string): string =>
  field.endsWith('Ids') ? regularPlural(field.slice(0, -3)) : field.replace(/Id$/, '')
