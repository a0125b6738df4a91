import { errors } from '../../core/errors/errors.js'
import { isList, isObject } from '../../core/helpers/objects.js'
import { isRow } from '../../core/definition/present.js'
import type { Row } from '../../core/definition/entity.js'
import { Fault } from '../../core/errors/results.js'

export interface StatementResult {
  status: 'OK' | 'ERR'
  result: unknown
}

/** One database call. It rejects only when the call as a whole failed. */
export type Call = (text: string, parameters?: Record<string, unknown>) => Promise<StatementResult[]>

/** The database ran a statement and refused it, so the outcome is known. */
export class StatementError extends Error {
  override name = 'StatementError'
}

/** The engine tells a conflict only by its message. */
export const isConflict = (thrown: unknown): boolean =>
  thrown instanceof Error && /This transaction can be retried/.test(thrown.message)

/** In a failed transaction every statement fails, and only one of them says why. */
export function failureIn(results: StatementResult[]): StatementError | undefined {
  const messages = results.filter(({ status }) => status === 'ERR').map(({ result }) => String(result))
  const message = messages.find((text) => !text.startsWith('The query was not executed')) ?? messages[0]
  return message === undefined ? undefined : new StatementError(message)
}

/** Gives the last statement's value, and throws if any failed. */
export async function run(call: Call, text: string, parameters?: Record<string, unknown>): Promise<unknown> {
  const results = await call(text, parameters)
  const failure = failureIn(results)
  if (failure) throw failure
  return results.at(-1)?.result
}

/** A record that its own transaction has written comes back from the engine without `id`. */
export function restoreId(value: unknown): void {
  if (isObject(value) && typeof value._key === 'string') value.id ??= value._key
}

export function rowsIn(value: unknown): Row[] {
  if (!isList(value)) return []
  value.forEach(restoreId)
  return value.filter(isRow)
}

export const unavailable = (reason: string, cause?: unknown): Fault =>
  new Fault(errors.unavailable({ reason, cause }))

/** Builds a call's text, with every value bound as a parameter. */
export class Script {
  readonly statements: string[] = []
  readonly parameters: Record<string, unknown> = {}
  #bound = 0

  bind(value: unknown): string {
    const name = `p${this.#bound++}`
    this.parameters[name] = value
    return `$${name}`
  }

  /** Gives the statement's place in the results. */
  add(statement: string): number {
    return this.statements.push(statement) - 1
  }

  get text(): string {
    return this.statements.join(';')
  }
}

export function quote(name: string): string {
  if (!/^[\w-]+$/.test(name)) throw new TypeError(`"${name}" cannot name a table, a field or an index`)
  return `\`${name}\``
}
