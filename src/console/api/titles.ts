// The titles of the records that references name. Those that one page asks for are fetched together.
import { type Signal, signal } from '@preact/signals'
import type { EntityView } from '../../../routes/console/contract.js'
import { type Row, sessions } from './http.js'
import { loadPage, titleOf } from './records.js'

const FRESH_MS = 30_000
const IDS_A_REQUEST = 100
const MAX_KNOWN = 5000

/** Undefined until it is known, and null for a record that is gone or hidden. */
type Title = Signal<string | null | undefined>

const known = new Map<string, { title: Title; askedAt: number }>()
const waiting = new Map<EntityView, string[]>()

function entryOf(entity: EntityView, id: string): { title: Title; askedAt: number } {
  const key = `${sessions.peek()} ${entity.name} ${id}`
  const entry = known.get(key) ?? { title: signal(undefined), askedAt: 0 }
  if (known.size > MAX_KNOWN) known.clear()
  known.set(key, entry)
  return entry
}

export function noteTitle(entity: EntityView, row: Row): void {
  const entry = entryOf(entity, row.id)
  entry.title.value = titleOf(entity, row)
  entry.askedAt = Date.now()
}

async function fetchTitles(entity: EntityView, ids: string[]): Promise<void> {
  const query = new URLSearchParams(ids.map((id) => ['id_in', id]))
  const { rows } = await loadPage(entity, query, IDS_A_REQUEST).catch(() => ({ rows: [] }))
  for (const row of rows) noteTitle(entity, row)
  for (const id of ids) entryOf(entity, id).title.value ??= null
}

function fetchWaiting(): void {
  for (const [entity, ids] of waiting)
    while (ids.length > 0) void fetchTitles(entity, ids.splice(0, IDS_A_REQUEST))
  waiting.clear()
}

export function titleById(entity: EntityView, id: string): Title['value'] {
  const entry = entryOf(entity, id)
  if (Date.now() - entry.askedAt > FRESH_MS) {
    entry.askedAt = Date.now()
    if (waiting.size === 0) setTimeout(fetchWaiting)
    waiting.set(entity, [...(waiting.get(entity) ?? []), id])
  }
  return entry.title.value
}
