// From a valid query to the tests that the store is asked.
import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { cleaned, shapeOfField } from '../../core/definition/values.js'
import { orThrow } from '../../core/errors/results.js'
import { isList, isObject } from '../../core/helpers/objects.js'
import { both, EVERYTHING, itemShape, joinOn, type Test, type Tests } from '../../core/lists/conditions.js'
import { OPERATORS } from '../../core/lists/operators.js'
import { type Term, termOf } from '../../core/lists/terms.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Store } from '../../db/store/store.js'
import type { Surroundings } from '../writes/write.js'
import type { ValidQuery } from './list-query.js'
import { askerOf } from './read-filter.js'
import { isWrapped, readable } from './reading.js'

/** Every way in which these values may be stored: as sent, as cleaned today, and as cleaned before. */
export async function spelledOut(
  store: Store,
  entity: Entity,
  field: string,
  values: readonly unknown[],
): Promise<readonly unknown[]> {
  const shape = itemShape(shapeOfField(entity, field))
  if (!shape.cleaners?.length) return values
  const spell = async (sent: unknown): Promise<unknown[]> => {
    const clean = await cleaned(shape, sent)
    return [sent, clean, ...(await store.spellings(entity, field, clean))]
  }
  return [...new Set((await Promise.all(values.map(spell))).flat())]
}

/** The target must meet the filter, and the caller must be able to read it. */
async function throughRelation(
  app: Surroundings,
  ctx: Ctx,
  entity: Entity,
  { field, to }: Term & { kind: 'relation' },
  filter: Where,
): Promise<readonly Tests[]> {
  const sender = askerOf(filter) ?? ctx
  const [target, asker] = [
    app.entityNamed(to),
    ctx.transaction ? sender.inTransaction(ctx.transaction) : sender,
  ]
  // A wrapped list may leave out more than the rule does.
  if (isWrapped(target, 'list')) {
    const found = orThrow(await app.service(target).listAll(asker, { filter }))
    return [[{ op: 'oneOf', field, values: found.map(({ id }) => id) }]]
  }
  const rule = await readable(app, asker, target)
  return joinOn(entity, field, target, both(rule, await testsOfFilter(app, asker, target, filter)))
}

async function testsOfFilter(
  app: Surroundings,
  ctx: Ctx,
  entity: Entity,
  filter: Where,
): Promise<readonly Tests[]> {
  let anyOf = EVERYTHING
  for (const [name, value] of Object.entries(filter)) {
    const term = termOf(entity, name, ctx.isSystem ? 'server' : 'client')
    let these: readonly Tests[] | undefined
    if (term?.kind === 'or' && isList(value))
      these = (
        await Promise.all(value.filter(isObject).map((each) => testsOfFilter(app, ctx, entity, each)))
      ).flat()
    if (term?.kind === 'relation' && isObject(value))
      these = await throughRelation(app, ctx, entity, term, value)
    if (term?.kind === 'condition') {
      const test = OPERATORS[term.op].toTest(term.field, value, shapeOfField(entity, term.field))
      these = test && [[await withSpellings(app.storeFor(ctx), entity, test)]]
    }
    if (!these)
      throw new TypeError(`The condition "${name}" passed its validation with a value that it cannot take`)
    anyOf = both(anyOf, these)
  }
  return anyOf
}

const withSpellings = async (store: Store, entity: Entity, test: Test): Promise<Test> =>
  'values' in test ? { ...test, values: await spelledOut(store, entity, test.field, test.values) } : test

export async function testsOfQuery(
  app: Surroundings,
  ctx: Ctx,
  entity: Entity,
  { filter, readings }: ValidQuery,
): Promise<readonly Tests[]> {
  const anyOf = await testsOfFilter(app, ctx, entity, filter)
  // A search for signs alone finds nothing, since none of them is a word.
  const searches = readings
    ?.filter(({ length }) => length > 0)
    .map((words) => words.map((word): Test => ({ op: 'word', word })))
  return searches ? both(anyOf, searches) : anyOf
}
