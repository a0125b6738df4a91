import type { ComponentChildren, VNode } from 'preact'
import type { Problem } from '../api/http.js'
import { isAdmin } from '../api/session.js'
import { Link, requestUrl } from '../shell/router.js'
import { asSentence } from './words.js'

interface ProblemProps {
  problem?: Problem
  /** In place of the service's own. */
  message?: string
  /** What to do next. */
  children?: ComponentChildren
}

/** Every error in the console is shown by this, with the id of its request. */
export function ProblemNote({ problem, message, children }: ProblemProps): VNode | null {
  if (!problem) return null
  const { requestId: id, status = 0 } = problem
  return (
    <div class="note bad" role="alert">
      <p>{asSentence(message ?? problem.message)}</p>
      {id && (
        <p class="small">
          Request{' '}
          {isAdmin() ? (
            <Link to={requestUrl(id)} class="id">
              {id}
            </Link>
          ) : (
            <span class="id">{id}</span>
          )}
          {!isAdmin() && status >= 500 && '. With this id, an admin can find the cause.'}
        </p>
      )}
      {children && <div class="actions">{children}</div>}
    </div>
  )
}
