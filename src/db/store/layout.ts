import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { own, pickBy } from '../../core/helpers/objects.js'
import { type Call, unavailable } from '../connection/statements.js'
import { type ListSpec, listSpecOf } from '../lists/entries.js'
import { isWhole, readSeals } from '../lists/seal.js'
import type { Catalog } from '../migrations/catalog.js'
import { hashOfShown } from '../migrations/summary.js'
import { ALL_ROWS, type Index, indexesOf, isSameIndex } from './indexes.js'

interface TableLayout {
  entity: Entity
  indexes: Index[]
  respelled: string[]
  spec: ListSpec
  stamp: string
  isSealed: boolean
  /** Clients may have been shown its records with other fields. */
  isReshaped: boolean
}

/**
 * How this process finds rows: by the indexes that were whole when it started. If another instance removes one, the
 * engine scans the table. One that another instance is building has a name of its own, so it is never read.
 */
export class Layout {
  readonly #tables = new Map<string, TableLayout>()

  get tables(): string[] {
    return [...this.#tables.keys()]
  }

  adopt(catalog: Catalog, entities: Entity[]): void {
    for (const entity of entities) {
      const { model } = entity
      const {
        indexes: built = [],
        cleaning = {},
        lists,
        firstShown,
        earlier,
      } = own(catalog.tables, model.table) ?? {}
      this.#tables.set(model.table, {
        entity,
        indexes: indexesOf(model).map(
          (wanted) => built.find((index) => isSameIndex(index, wanted)) ?? wanted,
        ),
        respelled: Object.keys(pickBy(cleaning, ({ hasSpellings }) => hasSpellings)),
        spec: lists?.spec ?? listSpecOf(entity),
        stamp: lists?.stamp ?? '',
        isSealed: true,
        isReshaped: firstShown !== hashOfShown(entity) || earlier !== undefined,
      })
    }
  }

  of(table: string): Readonly<TableLayout> {
    const layout = this.#tables.get(table)
    if (!layout) throw unavailable('the database is not open yet')
    return layout
  }

  /** The best index for equality on these columns. */
  indexFor(table: string, columns: Where): Index {
    // A unique index leaves out the rows that have no value.
    const serves = ({ fields, unique }: Index): boolean =>
      fields.every(
        (column) => column === '_all' || (column in columns && !(unique && columns[column] === null)),
      )
    return this.of(table).indexes.find(serves) ?? ALL_ROWS
  }

  /** Stops trusting the entries of each table whose seal is broken, and gives those tables. */
  async checkSeals(call: Call): Promise<string[]> {
    const seals = await readSeals(call, this.tables)
    const broken = [...this.#tables].filter(([, { isSealed, stamp }]) => isSealed && !isWhole(seals, stamp))
    for (const [, layout] of broken) layout.isSealed = false
    return broken.map(([table]) => table)
  }
}
