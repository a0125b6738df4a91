import { batch, effect, signal } from '@preact/signals'
import type { Caller, EntityView, Service } from '../../../routes/console/contract.js'
import { forgetDrafts } from '../typing/kept.js'
import {
  BASE,
  FOR_ANYONE,
  get,
  newIdempotencyKey,
  OWN,
  pastedToken,
  send,
  sessionHasEnded,
  sessions,
  shownUser,
} from './http.js'
import { asProblem } from './problem.js'

export const service = signal<Service | undefined>(undefined)

/** It stays when the session ends, and with it the page and all that was typed there. */
export const caller = signal<Caller | undefined>(undefined)

export const isAdmin = (): boolean => caller.value?.role === 'ADMIN'

export const entityNamed = (name: string): EntityView | undefined =>
  caller.value?.entities.find((entity) => entity.name === name)

/** Someone else, whom another window has logged in. This one becomes theirs only when asked to. */
export const newcomer = signal<Caller | undefined>(undefined)

let lastShown: string | undefined

// Items that all windows share, and that change with each login or logout. They name nobody.
const [LOGIN, LOGOUT] = [`${BASE} login`, `${BASE} logout`]

const tellWindows = (item: string): void => localStorage.setItem(item, newIdempotencyKey())

/** After a logout, here or elsewhere, the next person finds nothing of the last. */
export function leave(): void {
  forgetDrafts()
  batch(() => {
    caller.value = shownUser.value = newcomer.value = undefined
    sessionHasEnded.value = true
    sessions.value += 1
  })
}

/** Also for one that came while this tab was asleep, or on another page. */
function heedLogout(): void {
  const [known, last] = [sessionStorage.getItem(LOGOUT), localStorage.getItem(LOGOUT) ?? '']
  sessionStorage.setItem(LOGOUT, last)
  if (known !== null && known !== last && !pastedToken.get()) leave()
}

const askService = (): Promise<Service> => get<Service>(`${OWN}/data/service`, FOR_ANYONE)

const unlessShown = (user?: Caller): Caller | undefined =>
  user && user.id !== (lastShown ?? user.id) ? user : undefined

/** Gives whether the window has a user. Only with `takesAnyone` does it go over to another. */
export async function refreshSession(takesAnyone = false): Promise<boolean> {
  heedLogout()
  const session = sessions.peek()
  const found = await askService()
  // The answer is about a session that is over.
  if (session !== sessions.peek()) return refreshSession(takesAnyone)
  const other = takesAnyone ? undefined : unlessShown(found.caller)
  const user = other ? undefined : found.caller
  batch(() => {
    service.value = found
    newcomer.value = other
    const isSame = JSON.stringify(user) === JSON.stringify(caller.value)
    if (user && (sessionHasEnded.value || !isSame)) sessions.value += 1
    sessionHasEnded.value = !user
    if (user && !isSame) caller.value = user
    if (user) lastShown = shownUser.value = user.id
  })
  if (user && takesAnyone) tellWindows(LOGIN)
  return user !== undefined
}

/** If it fails, the next request will tell. */
export const checkSession = (): void => void refreshSession().catch(() => undefined)

/** Ends whatever login the browser has, also when this window's own has ended already. */
export async function logOut(): Promise<void> {
  const end = (url: string): Promise<unknown> => send('POST', url, undefined, FOR_ANYONE)
  if (!pastedToken.get()?.startsWith('duet_'))
    await end(caller.value?.hasAccount ? `${BASE}/api/logout` : `${OWN}/logout`).catch((thrown: unknown) => {
      if (asProblem(thrown).status !== 401) throw thrown
    })
  pastedToken.set(null)
  await end(`${OWN}/logout`)
  tellWindows(LOGOUT)
  heedLogout()
}

export function followOtherWindows(): void {
  addEventListener('storage', ({ key }) => (key === LOGIN || key === LOGOUT) && checkSession())
  addEventListener('focus', checkSession)
  document.addEventListener('visibilitychange', () => document.hidden || checkSession())
  // A refusal does not say whether someone else is logged in now.
  effect(() => {
    if (!sessionHasEnded.value || !caller.peek() || newcomer.peek()) return
    askService().then(
      (found) => (newcomer.value = sessionHasEnded.peek() ? unlessShown(found.caller) : undefined),
      () => undefined,
    )
  })
}
