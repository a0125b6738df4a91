// One row, through the entity's own service. So its rules, wrappers and listeners are those of any write.
import type { Where } from '../core/definition/access.js'
import type { Row } from '../core/definition/entity.js'
import { uniqueValuesIn } from '../core/definition/values.js'
import { errors } from '../core/errors/errors.js'
import { Fault, orThrow } from '../core/errors/results.js'
import { newId } from '../core/helpers/ids.js'
import type { Ctx } from '../core/request/ctx.js'
import { duplicateValue } from '../db/store/store.js'
import { check } from '../services/writes/write.js'
import { changesTo } from './changes.js'
import { EMPTY, type Entry } from './entries.js'
import { findBy, resolvingIn } from './lookups.js'
import { inputOf, originOf } from './new-record.js'
import type { Counts } from './options.js'
import { badCell, type Target } from './target.js'

/** Only for a write that the caller may make, as no other would tell them of a taken value. */
async function refuseDuplicates(
  { registry, entity }: Target,
  ctx: Ctx,
  input: Where,
  record?: Row,
): Promise<void> {
  const checked = await check(registry, {
    ctx,
    entity,
    kind: record ? 'updated' : 'created',
    id: record?.id,
    input,
  })
  const after = { creatorId: ctx.user.unwrapOr(undefined)?.id, ...record, ...checked.input }
  for (const group of entity.model.unique) {
    const where = uniqueValuesIn(after, group)
    const holder =
      where && (await registry.named(entity.name).service.getBy(ctx.asSystem(), where)).unwrapOr(undefined)
    if (holder && holder.id !== record?.id) throw new Fault(duplicateValue(group))
  }
}

/** For one transaction. With `findsDuplicates`, it looks for a taken value itself, as the engine's refusal would end that. */
export function rowWriter(
  target: Target,
  ctx: Ctx,
  findsDuplicates: boolean,
): (entry: Entry) => Promise<keyof Counts> {
  const { registry, entity, match, operations } = target
  const [{ service }, resolve] = [registry.named(entity.name), resolvingIn(target, ctx)]
  return async (entry) => {
    // Before any wait, so that the ids are in the order of the rows.
    const id = newId()
    const given = await resolve(entry)
    const key = Object.fromEntries(
      match.map((field) => [field, given[field] === EMPTY ? null : given[field]]),
    )
    const record =
      match.length > 0 && uniqueValuesIn(key, match)
        ? await findBy(target, ctx.withoutScopes(), entity, key)
        : undefined
    const input = record ? await changesTo(target, ctx, record, given) : inputOf(target, given)
    if (record && Object.keys(input).length === 0) return 'unchanged'
    if (record && typeof given.version === 'number' && given.version !== record.version)
      throw badCell('version', {
        code: 'version_mismatch',
        message: 'The record has changed since this row was exported',
        details: { option: 'strict' },
      })

    const operation = record ? 'update' : 'create'
    if (!operations.includes(operation))
      throw new Fault(errors.forbidden({ reason: `An import cannot ${operation} a ${entity.name}` }))
    if (findsDuplicates) await refuseDuplicates(target, ctx, input, record)
    if (record) orThrow(await service.update(ctx, record.id, input))
    else
      orThrow(
        await service.create(
          ctx.inside({ origin: { entity, values: { id, ...(await originOf(target, ctx, given)) } } }),
          input,
        ),
      )
    return record ? 'updated' : 'created'
  }
}
