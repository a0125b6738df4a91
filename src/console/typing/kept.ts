// Drafts outlast a reload in the tab's own storage, under their user and their page.
import { BASE, shownUser } from '../api/http.js'
import type { Kept } from './model.js'

const PREFIX = `${BASE} draft `

/** A key is a page's path below the console's, a space, and what tells the forms on it apart. */
export const placeOf = (key: string): string => `${PREFIX}${shownUser.peek() ?? ''} ${key}`

export function readKept(key: string): Kept | undefined {
  const text = sessionStorage.getItem(placeOf(key))
  // Only `keep` writes it.
  return text ? (JSON.parse(text) as Kept) : undefined
}

export function keep(key: string, kept?: Kept): void {
  try {
    if (!kept || Object.keys(kept.changes).length === 0) sessionStorage.removeItem(placeOf(key))
    else if (shownUser.peek()) sessionStorage.setItem(placeOf(key), JSON.stringify(kept))
  } catch {
    // The storage is full. The page still has the changes.
  }
}

export const keysUnder = (start: string): string[] =>
  Object.keys(sessionStorage)
    .filter((place) => place.startsWith(placeOf(start)))
    .map((place) => place.slice(placeOf('').length))

export function forgetDrafts(): void {
  for (const place of Object.keys(sessionStorage))
    if (place.startsWith(PREFIX)) sessionStorage.removeItem(place)
}
