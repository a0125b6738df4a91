import type { ComponentChildren, VNode } from 'preact'
import type { Problem } from '../api/problem.js'
import { isAdmin } from '../api/session.js'
import { Link, requestUrl } from '../shell/router.js'
import { plainly } from './messages.js'
import { asSentence, inWords } from './words.js'

interface ProblemProps {
  problem?: Problem
  /** In place of the service's own. */
  message?: string
  /** What to do next. */
  children?: ComponentChildren
}

function wordsFor({ code, message, issues }: Problem): string {
  if (code !== 'VALIDATION_FAILED' || issues.length === 0) return plainly(message)
  const sentences = issues.slice(0, 3).map(({ path, message }) => {
    const name = path.findLast((step) => typeof step === 'string')
    return asSentence((name === undefined ? '' : `${inWords(name)}: `) + plainly(message))
  })
  return sentences.join(' ')
}

/** Every error in the console is shown by this, with the id of its request. */
export function ProblemNote({ problem, message, children }: ProblemProps): VNode | null {
  if (!problem) return null
  const { requestId: id, status = 0 } = problem
  return (
    <div class="note bad" role="alert">
      <p>{asSentence(message ?? wordsFor(problem))}</p>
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
