import { batch, signal } from '@preact/signals'
import type { Caller, EntityView, Service } from '../../../routes/console/contract.js'
import { BASE, get, OWN, pastedToken, send, sessionHasEnded, sessions } from './http.js'

export const service = signal<Service | undefined>(undefined)

/** It stays when the session ends, and with it the page and all that was typed there. */
export const caller = signal<Caller | undefined>(undefined)

export const isAdmin = (): boolean => caller.value?.role === 'ADMIN'

export const entityNamed = (name: string): EntityView | undefined =>
  caller.value?.entities.find((entity) => entity.name === name)

/** Gives whether someone is logged in. */
export async function refreshSession(): Promise<boolean> {
  const session = sessions.peek()
  const found = await get<Service>(`${OWN}/data/service`)
  // The answer is about a session that is over.
  if (session !== sessions.peek()) return refreshSession()
  batch(() => {
    service.value = found
    if (found.caller && (sessionHasEnded.value || found.caller.id !== caller.value?.id)) sessions.value += 1
    sessionHasEnded.value = !found.caller
    if (found.caller) caller.value = found.caller
  })
  return found.caller !== undefined
}

/** If it fails, the next request will tell. */
export const checkSession = (): void => void refreshSession().catch(() => undefined)

export const draftPrefix = (): string => `${BASE} draft ${caller.value?.id ?? ''} `

export async function logOut(): Promise<void> {
  const isKey = pastedToken.get()?.startsWith('duet_')
  if (!isKey && !sessionHasEnded.value)
    await send('POST', caller.value?.hasAccount ? `${BASE}/api/logout` : `${OWN}/logout`)
  pastedToken.set(null)
  for (const key of Object.keys(sessionStorage))
    if (key.startsWith(draftPrefix())) sessionStorage.removeItem(key)
  caller.value = undefined
}
