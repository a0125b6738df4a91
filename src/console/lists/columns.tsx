import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { BASE } from '../api/http.js'
import { ownFields, titleField } from '../api/records.js'
import { labelOf } from '../parts/words.js'
import { isProse } from '../typing/drafts.js'

const MAX_OWN_COLUMNS = 5

const fitsACell = (field: Field): boolean =>
  !['json', 'object', 'list'].includes((field.kind === 'list' ? field.item : field).kind)

const isFileList = (field: Field): boolean => field.kind === 'list' && field.item.kind === 'file'

/** The first short fields, but for the title. */
export const briefFields = (entity: EntityView): Field[] =>
  ownFields(entity)
    .filter(
      (field) => field !== titleField(entity) && fitsACell(field) && !isProse(field) && !isFileList(field),
    )
    .slice(0, MAX_OWN_COLUMNS)

const candidatesOf = (entity: EntityView): Field[] =>
  [...new Set([...ownFields(entity), ...entity.shown])].filter(
    (field) => field !== titleField(entity) && fitsACell(field),
  )

export interface Columns {
  /** Besides the title. */
  fields: Field[]
  isChosen: boolean
  /** Without names, the usual ones come back. */
  choose: (names?: string[]) => void
}

/** The browser keeps the choice. Until there is one, the sorted fields are among them. */
export function useColumns(entity: EntityView, sorts: string[]): Columns {
  const item = `${BASE} columns ${entity.name}`
  const [chosen, setChosen] = useState(() => localStorage.getItem(item)?.split(','))
  const brief = briefFields(entity).map(({ name }) => name)
  const names = chosen ?? [
    ...brief,
    ...sorts,
    ...(brief.length < MAX_OWN_COLUMNS ? ['creatorId'] : []),
    'updatedAt',
  ]
  return {
    fields: candidatesOf(entity).filter(({ name }) => names.includes(name)),
    isChosen: chosen !== undefined,
    choose(next) {
      setChosen(next)
      if (next) localStorage.setItem(item, next.join())
      else localStorage.removeItem(item)
    },
  }
}

export function ColumnChoice({ entity, columns }: { entity: EntityView; columns: Columns }): VNode {
  const names = columns.fields.map(({ name }) => name)
  const toggle = (name: string): void =>
    columns.choose(names.includes(name) ? names.filter((other) => other !== name) : [...names, name])
  return (
    <div class="ticks">
      {candidatesOf(entity).map((field) => (
        <label key={field.name}>
          <input type="checkbox" checked={names.includes(field.name)} onChange={() => toggle(field.name)} />{' '}
          {labelOf(field)}
        </label>
      ))}
      {columns.isChosen && (
        <button type="button" class="link" onClick={() => columns.choose()}>
          Reset
        </button>
      )}
    </div>
  )
}
