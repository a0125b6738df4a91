import { useState } from 'preact/hooks'
import type { Row } from '../api/http.js'

/** As many as one batch takes. */
export const MAX_SELECTED = 100

export interface Selection {
  rows: Row[]
  has: (row: Row) => boolean
  set: (rows: Row[], isSelected: boolean) => void
}

/** It lasts from page to page, and ends when the list's conditions change. */
export function useSelection(conditions: string): Selection {
  const [held, hold] = useState({ conditions, rows: new Array<Row>() })
  if (held.conditions !== conditions) Object.assign(held, { conditions, rows: [] })
  return {
    rows: held.rows,
    has: ({ id }) => held.rows.some((row) => row.id === id),
    set: (rows, isSelected) =>
      hold((last) => ({
        conditions,
        rows: [
          ...last.rows.filter(({ id }) => !rows.some((row) => row.id === id)),
          ...(isSelected ? rows : []),
        ],
      })),
  }
}
