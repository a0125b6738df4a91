import type { ComponentChildren, VNode } from 'preact'

interface RowsProps<Item> {
  label: string
  items: Item[]
  /** By heading. The first names the row. */
  columns: Record<string, (item: Item) => ComponentChildren>
}

/** A table of one of the console's own pages. */
export function Rows<Item>({ label, items, columns }: RowsProps<Item>): VNode {
  return (
    <div class="card table">
      <table aria-label={label}>
        <thead>
          <tr>
            {Object.keys(columns).map((name) => (
              <th key={name} scope="col">
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {items.map((item, place) => (
            <tr key={place}>
              {Object.entries(columns).map(([name, cell], column) => (
                <td
                  key={name}
                  class={column === 0 ? 'first' : undefined}
                  data-label={column === 0 ? undefined : name}
                >
                  {cell(item)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  )
}

export const FactList = ({ facts }: { facts: Record<string, ComponentChildren> }): VNode => (
  <dl class="facts">
    {Object.entries(facts).map(
      ([name, value]) =>
        value !== null && (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ),
    )}
  </dl>
)
