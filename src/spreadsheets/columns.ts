// What each name in a file's header stands for.
import type { Entity } from '../core/definition/entity.js'
import { fieldsOf, type Shape } from '../core/definition/shape.js'
import { invalid } from '../core/definition/validation.js'
import { keysOf, shapeOfField } from '../core/definition/values.js'
import type { Issue } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import { own } from '../core/helpers/objects.js'
import type { Registry } from '../services/entities/registry.js'
import { loosely } from './cells/text.js'

const MAX_NAME_LENGTH = 100

export interface Column {
  /** As the file has it. */
  name: string
  field: string
  /** Of its cells. */
  shape: Shape
  /** Its cells are unique values of the records that the field refers to. */
  lookup?: { to: string; by: string }
  /** For a cell that is no id, under a name that could mean either. */
  otherwise?: Omit<Column, 'name'>
}

export interface Columns {
  /** A sentence that lists them. */
  offer: string
  knows: (name: string) => boolean
  /** Nothing for a name that is passed over. It throws for one that is unknown. */
  of: (names: string[], row: number, needsNames?: boolean) => (Column | undefined)[]
}

type Meaning = Omit<Column, 'name'> | 'passed over'

export interface Wanted {
  /** The fields of every record that count here, such as `id` to match by. */
  further: readonly string[]
  ignore: readonly string[]
}

/** Each list of spellings begins with the usual one. Of two that clash, the one with the earlier place wins. */
function meaningsOf(registry: Registry, entity: Entity, further: readonly string[]): [string[], Meaning][] {
  const { create, update, relations, view } = entity.model
  const fields = new Set([
    ...Object.keys(fieldsOf(create.client)),
    ...Object.keys(fieldsOf(update.client)),
    ...further,
  ])
  const relationOf = (field: string): string | undefined =>
    Object.keys(relations).find((name) => relations[name]?.field === field)
  const spellings = (field: string, { notes, kind }: Shape): string[] => [
    field,
    notes.title ?? field,
    relationOf(field) ?? (kind === 'date' || kind === 'dateText' ? field.replace(/(?<=.)At$/, '') : field),
  ]
  const lookups = Object.entries(relations).flatMap(([relation, { field, to }]) => {
    if (!fields.has(field) || !registry.served.has(to)) return []
    const [target, whole] = [registry.entityNamed(to), shapeOfField(entity, field)]
    return keysOf(target).flatMap(([by = '', ...others]): [string[], Omit<Column, 'name'>][] => {
      const item = shapeOfField(target, by)
      const shape: Shape = whole.kind === 'list' ? { ...whole, item } : item
      return others.length > 0 ? [] : [[[`${relation}.${by}`], { field, shape, lookup: { to, by } }]]
    })
  })
  const direct = [...fields].map((field): [string[], Meaning] => {
    const shape = shapeOfField(entity, field)
    const [only, other] = lookups.filter(([, lookup]) => lookup.field === field)
    return [
      spellings(field, shape),
      { field, shape, otherwise: other || shape.kind !== 'id' ? undefined : only?.[1] },
    ]
  })
  const exported = view.filter(({ name }) => !fields.has(name))
  return [
    ...direct,
    ...lookups,
    ...exported.map(({ name, shape }): [string[], Meaning] => [spellings(name, shape), 'passed over']),
  ]
}

export function columnsOf(registry: Registry, entity: Entity, { further, ignore }: Wanted): Columns {
  const meanings = meaningsOf(registry, entity, further)
  const exact = Object.fromEntries(meanings.map(([[name = ''], meaning]) => [name, meaning]))
  const loose = new Map<string, Meaning>()
  for (const place of [2, 1, 0])
    for (const [spellings, meaning] of meanings.toReversed())
      if (spellings[place]) loose.set(loosely(spellings[place]), meaning)
  loose.delete('')
  const isIgnored = (name: string): boolean =>
    ignore.some((each) => each === name || (loosely(each) !== '' && loosely(each) === loosely(name)))
  const meaningOf = (name: string): Meaning | undefined =>
    isIgnored(name) ? 'passed over' : (own(exact, name) ?? loose.get(loosely(name)))
  const offer = `The columns are ${Object.keys(exact)
    .filter((name) => exact[name] !== 'passed over')
    .join(', ')}`

  function of(names: string[], row: number, needsNames = false): (Column | undefined)[] {
    const [issues, taken] = [new Array<Issue>(), new Set<string>()]
    const columns = names.map((whole) => {
      const [name, meaning] = [whole.slice(0, MAX_NAME_LENGTH), meaningOf(whole)]
      if (meaning === 'passed over' || (name === '' && !needsNames)) return undefined
      const fault = !meaning
        ? {
            code: 'unknown_field',
            message: `Unknown column. Rename it, or name it in the option ignore. ${offer}`,
            details: { option: 'ignore' },
          }
        : taken.has(meaning.field) && {
            code: 'duplicate_column',
            message: `An earlier column sets ${meaning.field} too`,
          }
      if (fault) issues.push({ row, path: [name], ...fault })
      if (meaning) taken.add(meaning.field)
      // A name that ends in Id means just that.
      return (
        meaning && {
          name,
          ...meaning,
          ...(loosely(name) === loosely(meaning.field) && { otherwise: undefined }),
        }
      )
    })
    if (issues.length > 0) throw new Fault(invalid(issues))
    return columns
  }
  return { offer, of, knows: (name) => meaningOf(name) !== undefined }
}
