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
    reason: `The request would have to examine more than ${MAX_EXAMINED} records. Add a narrower condition`,
  })
