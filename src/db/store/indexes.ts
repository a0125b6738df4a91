import type { EntityModel } from '../../core/definition/entity.js'
import { quote } from '../connection/statements.js'

/** Each row repeats its id in `_key`, and holds 0 in `_all`, which gives the unfiltered list an index too. */
export const indexColumns = (id: string): { _key: string; _all: 0 } => ({ _key: id, _all: 0 })

const COMBINED_FIELDS = 3

export interface Index {
  name: string
  fields: string[]
  unique: boolean
}

const pageIndex = (fields: string[]): Index => ({ name: `by-${fields.join('-')}`, fields, unique: false })

export const ALL_ROWS = pageIndex(['_all'])

const indexesByModel = new WeakMap<EntityModel, Index[]>()

/** Best first. The first three indexed fields get every combination, and any further one an index of its own. */
export function indexesOf(model: EntityModel): Index[] {
  let indexes = indexesByModel.get(model)
  if (!indexes) {
    const combinations = model.indexed
      .slice(0, COMBINED_FIELDS)
      .sort()
      .reduce<string[][]>((sets, field) => [...sets, ...sets.map((set) => [...set, field]), [field]], [])
      .sort((left, right) => right.length - left.length)
    indexes = [
      ...model.unique.map((field) => ({ name: `unique-${field}`, fields: [field], unique: true })),
      ...combinations.map(pageIndex),
      ...model.indexed.slice(COMBINED_FIELDS).map((field) => pageIndex([field])),
      ALL_ROWS,
    ]
    indexesByModel.set(model, indexes)
  }
  return indexes
}

export const defineIndex = (table: string, { name, fields, unique }: Index): string =>
  `DEFINE INDEX OVERWRITE ${quote(name)} ON ${quote(table)} FIELDS ${fields.map(quote).join(', ')}` +
  (unique ? ' UNIQUE' : ', _key')
