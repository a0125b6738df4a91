import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { own, pickBy } from '../../core/helpers/objects.js'
import type { Catalog } from '../migrations/catalog.js'
import { type Index, indexesOf, isSameIndex } from './indexes.js'

/**
 * How this process finds rows: by the indexes that were whole when it started. If another instance removes one, the
 * engine scans the table. One that another instance is building has a name of its own, so it is never read.
 */
export class Layout {
  readonly #tables = new Map<string, { indexes: Index[]; respelled: string[] }>()

  adopt(catalog: Catalog, entities: Entity[]): void {
    for (const { model } of entities) {
      const { indexes: built = [], cleaning = {} } = own(catalog.tables, model.table) ?? {}
      this.#tables.set(model.table, {
        indexes: indexesOf(model).map(
          (wanted) => built.find((index) => isSameIndex(index, wanted)) ?? wanted,
        ),
        respelled: Object.keys(pickBy(cleaning, ({ hasSpellings }) => hasSpellings)),
      })
    }
  }

  /** The best index for equality on these columns. */
  indexFor(table: string, columns: Where): Index {
    // A unique index leaves out the rows that have no value.
    const index = this.#tables
      .get(table)
      ?.indexes.find(({ fields, unique }) =>
        fields.every(
          (column) => column === '_all' || (column in columns && !(unique && columns[column] === null)),
        ),
      )
    if (!index) throw new Error(`The table ${table} is not open yet. Wait until the app is ready`)
    return index
  }

  hasSpellings(table: string, field: string): boolean {
    return this.#tables.get(table)?.respelled.includes(field) ?? false
  }
}
