import { useEffect, useState } from 'preact/hooks'
import { asProblem, type Problem, sessions } from './http.js'

export interface Action {
  isBusy: boolean
  problem?: Problem
  /** Does nothing while an earlier one is under way. */
  run: (work: () => Promise<unknown>) => void
  clear: () => void
}

export function useAction(): Action {
  const [state, setState] = useState<Pick<Action, 'isBusy' | 'problem'>>({ isBusy: false })
  useEffect(() => {
    if (state.problem?.code === 'UNAUTHENTICATED') setState({ isBusy: false })
  }, [sessions.value])
  return {
    ...state,
    run(work) {
      if (state.isBusy) return
      setState({ isBusy: true })
      work().then(
        () => setState({ isBusy: false }),
        (thrown: unknown) => setState({ isBusy: false, problem: asProblem(thrown) }),
      )
    },
    clear: () => setState(({ isBusy }) => ({ isBusy })),
  }
}
