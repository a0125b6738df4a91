import { hash } from 'node:crypto'
import { err, type Result, type ResultAsync } from 'neverthrow'
import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { Service } from '../../core/definition/service.js'
import { fieldsOf } from '../../core/definition/shape.js'
import { invalid, validate } from '../../core/definition/validation.js'
import { cleaned, comparable, shapeOfField } from '../../core/definition/values.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt, Fault, ifFound } from '../../core/errors/results.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { isRecord, own, pickBy } from '../../core/helpers/objects.js'
import type { Ctx } from '../../core/request/ctx.js'
import { requireScope } from '../../core/request/scopes.js'
import { transactionOf } from '../../db/ctx-transaction.js'
import { differs } from '../writes/writable.js'
import { uniqueValues } from './reading.js'

/** Against writers who are no upserts of this process. */
const TRIES = 5

/** Whether the input has this very value for the field, in whatever spelling. */
async function repeats(entity: Entity, field: string, given: unknown, value: unknown): Promise<boolean> {
  const shape = shapeOfField(entity, field)
  return !differs(entity, field, (await validate(shape, given)).unwrapOr(given), await cleaned(shape, value))
}

async function refuseOtherKey(ctx: Ctx, entity: Entity, key: Where, input: Where): Promise<void> {
  const refusal = (field: string, message: string): Fault =>
    new Fault(invalid([{ path: [field], code: 'invalid_value', message }]))
  if ('creatorId' in key && key.creatorId !== ctx.user.unwrapOr(undefined)?.id)
    throw refusal('creatorId', "A new record is the caller's, so the key must name the caller")
  for (const [field, value] of Object.entries(key))
    if (input[field] !== undefined && !(await repeats(entity, field, input[field], value)))
      throw refusal(field, 'This is part of the key, which has another value for it')
}

/** The same input serves a create, so it may repeat what no update can change. */
async function changesFor(entity: Entity, record: Row, key: Where, input: Where): Promise<Where> {
  const { fields, update } = entity.model
  const kept = new Set(Object.keys(key))
  for (const field of Object.keys(input))
    if (
      own(fields, field) &&
      !own(fieldsOf(update.system), field) &&
      own(fieldsOf(entity.model.create.client), field) &&
      (await repeats(entity, field, input[field], record[field]))
    )
      kept.add(field)
  return pickBy(input, (_, field) => !kept.has(field))
}

/** It goes through `create` and `update`, with their rules and wrappers. */
export function upsertOn(
  entity: Entity,
  { getBy, create, update }: Pick<Service, 'getBy' | 'create' | 'update'>,
): Service['upsert'] {
  const turns = new KeyedLock()
  return (ctx, given, input): ResultAsync<Row, AppError> =>
    attempt(async () => {
      requireScope(ctx, entity.model.scopes.write)
      const key = pickBy(await uniqueValues(ctx, entity, given), (value) => value !== undefined)
      if (!isRecord(input))
        return err(invalid([{ path: [], code: 'invalid_type', message: 'Give a plain object' }]))
      await refuseOtherKey(ctx, entity, key, input)
      const transaction = transactionOf(ctx)

      const run = async (triesLeft: number, lost?: Result<Row, AppError>): Promise<Result<Row, AppError>> => {
        const record = ifFound(await getBy(ctx.withoutScopes(), key))
        // The value is another unique one, or the record is hidden from the caller.
        if (!record && lost?.isErr() && lost.error.code === errors.conflict.code) return lost
        const outcome = await (record
          ? update(ctx, record.id, await changesFor(entity, record, key, input))
          : create(
              ctx,
              pickBy({ ...input, ...key }, (_, field) => field !== 'creatorId'),
            ))
        const hasLost =
          outcome.isErr() && outcome.error.code === (record ? errors.notFound : errors.conflict).code
        return hasLost && !transaction && triesLeft > 0 ? run(triesLeft - 1, outcome) : outcome
      }

      const values = Object.keys(key)
        .sort()
        .map(async (field) => {
          const shape = shapeOfField(entity, field)
          return [field, comparable(shape, await cleaned(shape, key[field]))]
        })
      const name = `upsert ${hash('sha256', JSON.stringify([entity.name, await Promise.all(values)]))}`
      if (!transaction) return turns.run(name, () => run(TRIES))
      // Of the transactions that take it, one commits and the others start over.
      transaction.lock(name)
      return transaction.writers.run(`${ctx.within.causes.length} ${name}`, () => run(0))
    })
}
