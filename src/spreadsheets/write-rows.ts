// Many rows in one transaction, and which of them are at fault if it fails.
import { err, ok } from 'neverthrow'
import { MAX_ISSUES } from '../core/definition/prepare-input.js'
import { hasIssues, invalid } from '../core/definition/validation.js'
import { type AppError, faceOf, kindOf } from '../core/errors/define-error.js'
import { errors, type Issue } from '../core/errors/errors.js'
import { Fault, fromThrown, orThrow } from '../core/errors/results.js'
import { isList } from '../core/helpers/objects.js'
import type { Ctx } from '../core/request/ctx.js'
import type { UnitOfWork } from '../db/store/unit-of-work.js'
import { isWrapped } from '../services/entities/reading.js'
import { EMPTY, type Entry } from './entries.js'
import type { Source } from './files/decode.js'
import { keyIn, keysNamedIn } from './keys.js'
import type { Counts } from './options.js'
import type { Target } from './target.js'
import { rowWriter } from './write-row.js'

/** Rows that are written at once share their calls to the database. */
const AT_ONCE = 200

/** A wrapper or a rule may look at the records so far, as a quota or a running number does. */
function dependsOnOrder({ entity, registry }: Target): boolean {
  const { access, writable } = entity.model
  const hasRule = [access.create, access.update, ...Object.values(writable)].some(
    (rule) => typeof rule === 'function',
  )
  return (
    hasRule ||
    isWrapped(entity, 'create') ||
    isWrapped(entity, 'update') ||
    registry.listeners.onChange.has(entity.name)
  )
}

/** No row of a group needs another of that group. */
async function* groupsOf(
  target: Target,
  entries: Source<Entry>,
  isAlone: (entry: Entry) => boolean,
): AsyncGenerator<Entry[]> {
  const { entity, match } = target
  let [group, written] = [new Array<Entry>(), new Set<string | undefined>()]
  for await (const entry of entries()) {
    const [matched, named] = [await keyIn(entity, entry, match), await keysNamedIn(entity, entry)]
    const waits = (matched !== undefined && written.has(matched)) || named.some(([, key]) => written.has(key))
    if (group.length >= AT_ONCE || (group[0] && (waits || isAlone(entry) || isAlone(group[0])))) {
      yield group
      ;[group, written] = [[], new Set()]
    }
    group.push(entry)
    written.add(matched)
    for (const fields of entity.model.unique)
      if (fields.length === 1) written.add(await keyIn(entity, entry, fields))
  }
  if (group.length > 0) yield group
}

/** It throws what is no fault of the row's content. */
function issuesOf({ row, cells }: Entry, error: AppError): Issue[] {
  const { status } = kindOf(error)
  if (status >= 500 || [401, 408, 413, 429].includes(status)) throw new Fault(error)
  const { message, details } = faceOf(error)
  if (error.code === errors.forbidden.code)
    throw new Fault(errors.forbidden({ reason: `Row ${row}: ${message}`, cause: error }))
  const columnOf = (field: unknown): string => cells.get(String(field))?.column.name ?? String(field)
  const isLacking = (code: string, field: unknown, below: unknown[]): boolean =>
    ['invalid_type', 'invalid_value', 'invalid_decimal'].includes(code) &&
    typeof field === 'string' &&
    below.length === 0 &&
    (cells.get(field)?.value ?? EMPTY) === EMPTY
  if (hasIssues(error))
    return error.issues.map(({ path: [field, ...rest], ...issue }) => ({
      row,
      path: field === undefined ? [] : [columnOf(field), ...rest],
      ...issue,
      ...(isLacking(issue.code, field, rest) && {
        message: cells.has(String(field))
          ? 'This needs a value'
          : 'This needs a value, and the row has no such column',
      }),
    }))
  const fields = error.code === errors.conflict.code && isList(details?.fields) ? details.fields : []
  const path = fields
    .filter((field) => cells.has(String(field)))
    .slice(-1)
    .map(columnOf)
  return [{ row, path, code: error.code.toLowerCase(), message, details }]
}

export interface Run {
  isDry: boolean
  /** Is part of the transaction, after the last row. */
  finish?: (ctx: Ctx, counts: Counts) => Promise<void>
}

/** All or nothing. It throws a `Fault`. */
export async function writeRows(
  target: Target,
  ctx: Ctx,
  entries: Source<Entry>,
  { isDry, finish }: Run,
): Promise<Counts> {
  const inOrder = dependsOnOrder(target)
  // When the engine refuses a group, it does not say for which row. So the next try takes those rows
  // one by one, and looks for taken values itself.
  const suspects = new Set<number>()
  const undo = errors.conflict({ reason: 'The transaction is to be undone' })
  let outcome: Counts | Issue[] | undefined

  async function tryAll(inside: Ctx, transaction: UnitOfWork): Promise<typeof outcome> {
    const write = rowWriter(target, inside, suspects.size > 0)
    const counts: Counts = { created: 0, updated: 0, unchanged: 0 }
    const issues: Issue[] = []
    const isAlone = ({ row }: Entry): boolean => inOrder || suspects.has(row)
    for await (const group of groupsOf(target, entries, isAlone)) {
      // Each row may examine as many records as a request of its own could.
      inside.identity.budget = undefined
      const results = await Promise.allSettled(
        group.map(async (entry) => (entry.issues.length > 0 ? undefined : write(entry))),
      )
      const found = group.flatMap((entry, place) => {
        const result = results[place]
        if (result?.status === 'rejected') return issuesOf(entry, fromThrown(result.reason))
        if (result?.value) counts[result.value] += 1
        return entry.issues
      })
      if (transaction.failure && (suspects.size === 0 || (group.length > 1 && issues.length === 0))) {
        for (const { row } of group) suspects.add(row)
        return undefined
      }
      if (!transaction.failure || group.length === 1) issues.push(...found)
      if (transaction.failure || issues.length >= MAX_ISSUES) break
    }
    if (issues.length > 0) return issues
    transaction.throwIfFailed()
    if (!isDry) await finish?.(inside, counts)
    return counts
  }

  while (!outcome) {
    const result = await target.registry.commits.transaction(ctx, async (inside, transaction) => {
      transaction.isClients = true
      outcome = await tryAll(inside, transaction)
      return isDry || !outcome || Array.isArray(outcome) ? err(undo) : ok()
    })
    if (result.isErr() && result.error !== undo) orThrow(result)
  }
  if (Array.isArray(outcome)) throw new Fault(invalid(outcome))
  return outcome
}
