import { useEffect, useRef, useState } from 'preact/hooks'
import { sessions } from './http.js'
import { asProblem, type Problem } from './problem.js'

export interface Action {
  isBusy: boolean
  problem?: Problem
  /** Does nothing while an earlier one is under way. */
  run: (work: () => Promise<unknown>) => void
  clear: () => void
}

export function useAction(): Action {
  const [state, setState] = useState<Pick<Action, 'isBusy' | 'problem'>>({ isBusy: false })
  const isRunning = useRef(false)
  useEffect(() => {
    if (state.problem?.code === 'UNAUTHENTICATED') setState({ isBusy: false })
  }, [sessions.value])
  return {
    ...state,
    run(work) {
      // Not the state, which a second press may come before.
      if (isRunning.current) return
      isRunning.current = true
      setState({ isBusy: true })
      work()
        .finally(() => (isRunning.current = false))
        .then(
          () => setState({ isBusy: false }),
          (thrown: unknown) => setState({ isBusy: false, problem: asProblem(thrown) }),
        )
    },
    clear: () => setState(({ isBusy }) => ({ isBusy })),
  }
}
