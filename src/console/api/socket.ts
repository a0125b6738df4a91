// One socket for each session, open on every page. Besides events, it brings news of the session itself.
import { effect, signal } from '@preact/signals'
import { type Client, CloseCode, createClient } from 'graphql-ws/client'
import { BASE, pastedToken, sessionHasEnded, sessions, shownUser } from './http.js'
import { checkSession, leave } from './session.js'

export const POLL_MS = 10_000

interface Socket {
  client: Client
  isOpen: boolean
}

export const socket = signal<Socket | undefined>(undefined)

function open(): Socket {
  const token = pastedToken.get()
  const opened: Socket = {
    isOpen: false,
    client: createClient({
      url: `${location.origin.replace(/^http/, 'ws')}${BASE}/graphql`,
      connectionParams: { 'duet-console': true, ...(token && { authorization: `Bearer ${token}` }) },
      lazy: false,
      onNonLazyError: () => undefined,
      retryAttempts: Infinity,
      shouldRetry: () => socket.peek() === opened,
      retryWait: (tries) => new Promise((resolve) => setTimeout(resolve, Math.min(500 * 2 ** tries, 30_000))),
      on: {
        connected() {
          opened.isOpen = true
          // The user may have changed meanwhile, or the service may have started again with other definitions.
          checkSession()
        },
        ping(_isReceived, news) {
          if (socket.peek() !== opened) return
          if (news?.session === 'loggedOut') leave()
          checkSession()
        },
        closed(event) {
          opened.isOpen = false
          if (event instanceof CloseEvent && event.code === CloseCode.Forbidden.valueOf()) checkSession()
        },
      },
    }),
  }
  return opened
}

const close = ({ client }: Socket): Promise<void> => Promise.resolve(client.dispose()).catch(() => undefined)

export function followSession(): void {
  effect(() => {
    if (sessions.value === 0 || !shownUser.value || sessionHasEnded.value) return undefined
    const opened = (socket.value = open())
    // A proxy may let no socket through.
    const polling = setInterval(() => opened.isOpen || document.hidden || checkSession(), POLL_MS)
    return () => {
      socket.value = undefined
      clearInterval(polling)
      void close(opened)
    }
  })
}

/** For work that ends the session on purpose. The socket would report that as a failure, in the log too. */
export async function withoutSocket(work: () => Promise<void>): Promise<void> {
  const opened = socket.peek()
  if (opened?.isOpen) await close(opened)
  await work().finally(() => (sessions.value += 1))
}
