import { useEffect, useRef, useState } from 'preact/hooks'
import { sessions } from './http.js'
import { asProblem, type Problem } from './problem.js'

export interface Loaded<T> {
  /** The last that came. It may be an earlier key's, so that a page does not flicker. */
  value?: T
  problem?: Problem
  isLoading: boolean
  reload: () => Promise<T | undefined>
}

/** Loads whenever `key` changes. An answer that a later one has overtaken is dropped. */
export function useLoad<T>(key: string, load: () => Promise<T>): Loaded<T> {
  const [state, setState] = useState<{ key?: string; value?: T; problem?: Problem }>({})
  const latest = useRef({ key, load, asked: 0, shown: 0 }).current
  Object.assign(latest, { key, load })

  async function reload(): Promise<T | undefined> {
    const [asked, { key }] = [++latest.asked, latest]
    const outcome = await latest.load().then(
      (value) => ({ value, problem: undefined }),
      (thrown: unknown) => ({ value: undefined, problem: asProblem(thrown) }),
    )
    if (key === latest.key && asked > latest.shown) {
      latest.shown = asked
      setState((last) =>
        outcome.problem && last.key === key ? { ...last, problem: outcome.problem } : { key, ...outcome },
      )
    }
    return outcome.value
  }

  useEffect(() => void reload(), [key, sessions.value])
  const isLoading = state.key !== key
  return { value: state.value, problem: isLoading ? undefined : state.problem, isLoading, reload }
}
