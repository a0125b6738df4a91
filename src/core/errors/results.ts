import { err, ok, type Result, ResultAsync } from 'neverthrow'
import { isThenable } from '../helpers/objects.js'
import { type AppError, isAppError } from './define-error.js'
import { errors } from './errors.js'
import { asRefusal } from './refusals.js'

/** What a handler, resolver or directive returns. */
export type Outcome<T> = Result<T, AppError> | ResultAsync<T, AppError> | Promise<Result<T, AppError>>

/** Carries an error through code that can only throw. Users cannot make one, so what they throw is INTERNAL. */
export class Fault extends Error {
  constructor(readonly error: AppError) {
    super(error.code, { cause: error.cause })
  }
}

export function fromThrown(thrown: unknown): AppError {
  if (thrown instanceof Fault) return thrown.error
  try {
    return asRefusal(thrown) ?? errors.internal({ cause: thrown })
  } catch {
    return errors.internal({ cause: thrown }) // It has a getter that throws.
  }
}

/** For an `Err` from untyped code, which may hold anything. */
export const asAppError = (error: unknown): AppError => (isAppError(error) ? error : fromThrown(error))

/** Not `instanceof`: a user's copy of neverthrow need not be ours. */
export const isResult = (value: unknown): value is Result<unknown, unknown> =>
  typeof value === 'object' && value !== null && 'isErr' in value && typeof value.isErr === 'function'

/** The value of a Result, for use inside `attempt`, which turns the throw back into the same `Err`. */
export function orThrow<T>(result: Result<T, unknown>): T {
  if (result.isErr()) throw new Fault(asAppError(result.error))
  return result.value
}

/** Like `orThrow`, but a record that is not there is no error. */
export const ifFound = <T>(result: Result<T, unknown>): T | undefined =>
  result.isErr() && asAppError(result.error).code === errors.notFound.code ? undefined : orThrow(result)

/** Like `result.map`, which runs a generator for each call. `convert` is not async. */
export const mapped = <T, U>(
  result: ResultAsync<T, AppError>,
  convert: (value: T) => U,
): ResultAsync<U, AppError> => result.andThen((value) => ok(convert(value)))

/** Runs work that may throw or reject, and never does either. */
export function attempt<T>(work: () => Outcome<T>): ResultAsync<T, AppError> {
  const settle = async (): Promise<Result<T, AppError>> => {
    try {
      const result = await work()
      if (!isResult(result))
        throw new TypeError('A handler, or the function of a transaction, must return a Result')
      return result.isErr() ? err(asAppError(result.error)) : result
    } catch (thrown) {
      return err(fromThrown(thrown))
    }
  }
  return new ResultAsync(settle())
}

/** What a callback has answered, plainly or in a Result, where nothing can wait for it. `place` names the callback. */
export function atOnce(place: string, answer: unknown): unknown {
  const value = isResult(answer) ? orThrow(answer) : answer
  if (!isThenable(value)) return value
  Promise.resolve(value).catch(() => undefined)
  throw new TypeError(`${place} gave a promise, and cannot be async`)
}

/** The value inside any number of promises and Results. */
export async function unwrapped(answer: unknown): Promise<unknown> {
  const value: unknown = await answer
  return isResult(value) ? unwrapped(orThrow(value)) : value
}
