import type { Result } from 'neverthrow'
import type { Row } from '../../core/definition/entity.js'
import { MergePatch } from '../../core/definition/merge-patch.js'
import type { Overrides, Service, WriteOptions } from '../../core/definition/service.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt } from '../../core/errors/results.js'
import { StartError } from '../../core/errors/start-error.js'
import { isObject, pickBy } from '../../core/helpers/objects.js'
import { aFunction, checkOptions, options } from '../../core/helpers/options.js'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import type { Ctx } from '../../core/request/ctx.js'
import { check } from '../writes/write.js'
import type { EntityService } from './entity-service.js'
import { type Reads, withReadOverrides } from './read-overrides.js'
import { noteWrappers } from './reading.js'
import { upsertOn } from './upsert.js'

const operation = aFunction.optional()
const overrideOptions = options({
  get: operation,
  getBy: operation,
  list: operation,
  count: operation,
  countBy: operation,
  stats: operation,
  create: operation,
  update: operation,
  delete: operation,
})

/** The version travels in the `Ctx`, so that it holds even if an override does not pass its options on. */
export const expecting = (ctx: Ctx, id: string, { ifVersion }: WriteOptions = {}): Ctx =>
  ifVersion === undefined ? ctx : ctx.inside({ expected: [...ctx.within.expected, { id, ifVersion }] })

/** `listAll` and `upsert` follow the others, and may only be handed back as they were given. */
function checkedOverrides(place: string, overrides: Overrides<Service>, plain: Service): Overrides<Service> {
  const given: unknown = overrides
  checkOptions(
    place,
    overrideOptions,
    isObject(given) ? pickBy(given, (value) => value !== plain.listAll && value !== plain.upsert) : given,
  )
  return overrides
}

/** The access rule and validation still apply around an override, so it can neither forget them nor meet bad input. */
export function withOverrides(
  generated: EntityService,
  operations?: (generated: Service) => Overrides<Service>,
): Service {
  const { app, entity } = generated
  const plain: Service = {
    ...withReadOverrides(generated, {}),
    create: generated.create,
    update: generated.update,
    delete: generated.delete,
    upsert: upsertOn(entity, generated),
  }
  if (!operations) return plain
  const overrides = operations({ ...plain })
  const place = `resource(${entity.name}).operations`
  if (overrides instanceof Promise) throw new StartError(`${place}: it cannot be async.`)
  const { create, update, delete: remove } = checkedOverrides(place, overrides, plain)
  // One that is handed back as it was given is no override.
  const reads: Overrides<Reads> = pickBy(
    overrides,
    (operation, name) => operation !== Reflect.get(plain, name),
  )
  noteWrappers(entity, [...(create ? ['create'] : []), ...(update ? ['update'] : [])])
  const wrapped: Omit<Service, 'upsert'> = {
    ...withReadOverrides(generated, reads),
    create: !create
      ? generated.create
      : (ctx, input) =>
          attempt(async () => create(ctx, (await check(app, { ctx, entity, kind: 'created', input })).input)),
    update: !update
      ? generated.update
      : (ctx, id, given, options) => {
          const run = async (): Promise<Result<Row, AppError> | typeof LOST_RACE> => {
            const { input, before } = await check(app, {
              ctx,
              entity,
              kind: 'updated',
              id,
              input: given,
              options,
            })
            if (!(given instanceof MergePatch)) return update(expecting(ctx, id, options), id, input, options)
            // The patch is blended with this version, and would undo any write that has come since.
            const seen = { ifVersion: before?.version }
            const updated = await update(expecting(ctx, id, seen), id, input, seen)
            return updated.isErr() && updated.error.code === errors.versionMismatch.code ? LOST_RACE : updated
          }
          return attempt(() => retryLostRaces(run))
        },
    delete: !remove
      ? generated.delete
      : (ctx, id, options) =>
          attempt(async () => {
            await check(app, { ctx, entity, kind: 'deleted', id, options })
            return remove(expecting(ctx, id, options), id, options)
          }),
  }
  // A wrapper of a read may hide a record whose unique values are taken all the same.
  return { ...wrapped, upsert: upsertOn(entity, { ...wrapped, getBy: generated.getBy }) }
}
