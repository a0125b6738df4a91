import { useEffect } from 'preact/hooks'
import { sessionHasEnded } from './http.js'
import type { Loaded } from './use-load.js'

const REFRESH_MS = 3000

/** For what sends no events. */
export function useRefresh({ reload }: Loaded<unknown>, isWanted = true): void {
  useEffect(() => {
    const refresh = (): unknown => document.hidden || sessionHasEnded.peek() || reload()
    const timer = isWanted ? setInterval(refresh, REFRESH_MS) : undefined
    return () => clearInterval(timer)
  }, [isWanted])
}
