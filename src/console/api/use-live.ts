import { useEffect, useRef } from 'preact/hooks'
import type { EntityView } from '../../../routes/console/contract.js'
import { sessionHasEnded } from './http.js'
import { POLL_MS, socket } from './socket.js'

const PACES = { calm: { settleMs: 150, everyMs: 1000 }, urgent: { settleMs: 0, everyMs: 200 } }

/**
 * Calls `onChange` soon after a record of the entity has changed. Without events, it calls it every ten seconds.
 * While `isUrgent`, it is quicker, and goes on in a hidden tab.
 */
export function useLive(
  { name, events }: EntityView,
  onChange: () => unknown,
  isUrgent = (): boolean => false,
): void {
  const latest = useRef({ onChange, isUrgent })
  latest.current = { onChange, isUrgent }
  const state = socket.value

  useEffect(() => {
    if (!state) return undefined
    const { client } = state
    let [calledAt, isSubscribed] = [0, events !== undefined]
    let timer: number | undefined
    const callSoon = (): void => {
      const pace = latest.current.isUrgent() ? PACES.urgent : PACES.calm
      timer ??= setTimeout(
        () => {
          timer = undefined
          calledAt = Date.now()
          if ((!document.hidden || pace === PACES.urgent) && !sessionHasEnded.peek())
            latest.current.onChange()
        },
        Math.max(pace.settleMs, calledAt + pace.everyMs - Date.now()),
      )
    }
    const giveUp = (): void => {
      isSubscribed = false
      callSoon()
    }
    const query = `subscription { ${events ?? ''}(outOfSight: true) { __typename } }`
    const subscribe = (): (() => void) | undefined => {
      isSubscribed = events !== undefined
      return events
        ? client.subscribe({ query }, { next: callSoon, error: giveUp, complete: giveUp })
        : undefined
    }
    // What changed before the subscription began sent no event.
    const stops = [subscribe(), client.on('connected', callSoon)]
    if (state.isOpen) callSoon()
    const polling = setInterval(() => {
      if (!isSubscribed || !state.isOpen) callSoon()
      // The service ends a subscription that has missed events.
      if (!isSubscribed && state.isOpen) stops[0] = subscribe()
    }, POLL_MS)
    document.addEventListener('visibilitychange', callSoon)
    return () => {
      for (const stop of stops) stop?.()
      clearTimeout(timer)
      clearInterval(polling)
      document.removeEventListener('visibilitychange', callSoon)
    }
  }, [name, state])
}
