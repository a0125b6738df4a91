import { useLayoutEffect } from 'preact/hooks'
import { noteScroll, place } from './router.js'

const PAUSE_MS = 200
const PERSONS_MOVES = ['wheel', 'pointerdown', 'keydown']

// The browser would try before the rows have come.
history.scrollRestoration = 'manual'

/** Goes to where this step of the history was left, and again as the page grows, until the person takes over. */
export function useScroll(): void {
  const step = place.value
  useLayoutEffect(() => {
    const restore = (): void => scrollTo(0, step.scroll)
    const growth = new ResizeObserver(restore)
    const listening = new AbortController()
    const { signal } = listening
    let timer: number | undefined
    const onScroll = (): void => {
      // A page that is still too short stops above the place.
      if (scrollY >= step.scroll - 1) growth.disconnect()
      clearTimeout(timer)
      timer = setTimeout(noteScroll, PAUSE_MS)
    }
    restore()
    if (step.scroll > 0) growth.observe(document.body)
    for (const move of PERSONS_MOVES)
      addEventListener(move, () => growth.disconnect(), { signal, passive: true })
    addEventListener('scroll', onScroll, { signal })
    return () => {
      growth.disconnect()
      listening.abort()
      clearTimeout(timer)
    }
  }, [step])
}
