import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'

export const MAX_EXAMINED = 100_000

/** How many more records a request may examine beyond those that it gets. */
export interface Budget {
  left: number
}

export const unlimited = (): Budget => ({ left: Infinity })

export const tooManyExamined = (): AppError =>
  errors.queryTooComplex({
    reason: `The request would have to examine more than ${MAX_EXAMINED} records. Narrow it by a filter's value, a range of a sort or a search word, as _ne and _contains narrow nothing. A field that a rule or the server compares needs a place in "filters" or "sorts"`,
  })
