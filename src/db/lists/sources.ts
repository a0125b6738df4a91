import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { isNullable } from '../../core/definition/shape.js'
import { combinationsOf, shapeOfField } from '../../core/definition/values.js'
import { ID_LENGTH, isId } from '../../core/helpers/ids.js'
import { isList } from '../../core/helpers/objects.js'
import type { Join, Test, Tests } from '../../core/lists/conditions.js'
import { keysWithin, NO_VALUE, type Order } from '../../core/lists/order.js'
import type { Sieve } from '../../core/lists/sieve.js'
import { pairsIn } from '../../core/lists/words.js'
import { lookupColumn } from '../store/columns.js'
import type { Index } from '../store/indexes.js'
import { LAST_ID } from '../store/reads.js'
import type { Store } from '../store/store.js'
import {
  hintedFields,
  isCut,
  itemPrefix,
  type ListSpec,
  sortPrefix,
  unsetPrefix,
  wordStem,
} from './entries.js'
import { fixedLane, type Lane, mergeLanes } from './lanes.js'

// The ways to come upon the records that may pass some tests.

export interface Candidate {
  id: string
  /** Its key in the list's order, from a source that runs in that order. */
  key?: string
  row?: Row
  hints?: Where
}

export interface Batch {
  candidates: Candidate[]
  isLast: boolean
  /** How many records it has met so far and cannot give yet. */
  unlisted?: number
}

export interface Source {
  /** Gives about `step` further candidates, each once. */
  read: (step: number) => Promise<Batch>
  /** Whether they come in the list's order, from its cursor on. */
  isOrdered: boolean
  /** The tests that every candidate passes. */
  settles: Tests
  hinted?: string[]
  /** It reads whole records, which costs several times what an entry does. */
  readsRows?: boolean
}

/** The reads that sources are made of. */
export interface Reader extends Pick<Store, 'page' | 'getEach'> {
  entry(entity: Entity, id: string): Promise<Row | undefined>
  entries(entity: Entity, after: string, before: string, limit: number): Promise<readonly Row[]>
}

export interface Scope {
  reader: Reader
  entity: Entity
  indexes: Index[]
  /** Absent while the entries cannot be trusted. */
  spec?: ListSpec
  order?: Order
  after?: string
  /** The fields that a scan needs of each row, if not all. */
  only?: readonly string[]
  sieve: Sieve
  /** The ids of all records that meet the join, unless that takes examining more than `most`. */
  targetsOf: (join: Join, most: number) => Promise<string[] | undefined>
}

const MAX_LANES = 1000
/** A scan begins with whole rows, which the cache can keep. */
const WHOLE_ROWS = 900
const MAX_TARGETS = 10_000
const FIRST_TARGETS = 32
/** A lane costs a statement, which takes as long as this many rows. */
const ROWS_A_LANE = 8
const PAIRS_TRIED = 3

/** Any source that runs by id is in the default order. */
const byIds = ({ order, after }: Scope, settles: Tests, read: (after: string) => Source['read']): Source => ({
  read: read(order ? '' : (after ?? '')),
  isOrdered: !order,
  settles,
})

const entryLane =
  ({ reader, entity }: Scope, prefix: string): Lane =>
  async (after, limit) =>
    (await reader.entries(entity, prefix + after, `${prefix}~`, limit)).map(({ id }) => ({
      id: idInEntry(id),
    }))

const idInEntry = (entry: string): string => entry.slice(-ID_LENGTH)

function fromIndex(scope: Scope, tests: (Test & { op: 'oneOf' })[]): Source {
  const { reader, entity } = scope
  let rowsRead = 0
  const lanes = combinationsOf(tests.map(({ field, values }) => [field, values])).map(
    (where): Lane =>
      async (after, limit) => {
        const rows = await reader.page(entity, {
          where,
          after,
          limit,
          only: rowsRead < WHOLE_ROWS ? undefined : scope.only,
        })
        rowsRead += rows.length
        return rows.map((row) => ({ id: row.id, row }))
      },
  )
  return { ...byIds(scope, tests, (after) => mergeLanes(lanes, after)), readsRows: true }
}

/** The best index, and a further one for each test that those before it leave out. */
function fromIndexes(scope: Scope, tests: Tests, mostLanes = MAX_LANES): Source[] {
  const sources: Source[] = []
  for (const { fields, unique } of scope.indexes) {
    const covered = fields.flatMap((column) =>
      tests
        .filter((test) => test.op === 'oneOf')
        .filter(
          ({ field, values }) =>
            lookupColumn(scope.entity.model, field) === column && !(unique && values.includes(null)),
        ),
    )
    const isNew = covered.some((test) => !sources.some(({ settles }) => settles.includes(test)))
    const lanes = covered.reduce((count, { values }) => count * values.length, 1)
    if (covered.length === fields.length && isNew && lanes <= mostLanes)
      sources.push(fromIndex(scope, covered))
  }
  return sources
}

function fromSort(scope: Scope, spec: ListSpec, order: Order, tests: Tests): Source {
  const isOrdered = order === scope.order
  const settles = tests.filter((test) => test.op === 'range').filter(({ field }) => field === order.field)
  const cursor = (isOrdered && scope.after) || ''
  const stretches = [
    { prefix: sortPrefix(order), ...keysWithin(settles, order.descending) },
    ...(settles.length === 0 && isNullable(shapeOfField(scope.entity, order.field))
      ? [{ prefix: unsetPrefix(order.field), after: NO_VALUE, before: `${NO_VALUE}~` }]
      : []),
  ]
    .map((stretch) => ({ ...stretch, after: cursor > stretch.after ? cursor : stretch.after }))
    .filter(({ after, before }) => after < before)
  const hinted = hintedFields(spec)
  const needsHints = tests.some(({ field }) => field !== undefined && hinted.includes(field))
  const readHints = (hints: unknown): Where =>
    Object.fromEntries(hinted.map((field, place) => [field, isList(hints) ? hints[place] : undefined]))

  const read = async (step: number): Promise<Batch> => {
    const [stretch] = stretches
    if (!stretch) return { candidates: [], isLast: true }
    const { prefix } = stretch
    const entries = await scope.reader.entries(
      scope.entity,
      prefix + stretch.after,
      prefix + stretch.before,
      step,
    )
    stretch.after = entries.at(-1)?.id.slice(prefix.length) ?? stretch.after
    const candidates = entries.map(({ id, hints }) => ({
      id: idInEntry(id),
      key: isOrdered ? id.slice(prefix.length) : undefined,
      hints: needsHints ? readHints(hints) : undefined,
    }))
    if (entries.length === step) return { candidates, isLast: false }
    stretches.shift()
    const rest = await read(step - entries.length)
    return { candidates: [...candidates, ...rest.candidates], isLast: rest.isLast }
  }
  return { read, isOrdered, settles, hinted }
}

/** Finds the longer words that start with the stem, by skipping from each to the next, and then merges them all. */
function readPrefix(scope: Scope, stem: string, after: string): Source['read'] {
  const lanes = [entryLane(scope, `${stem} `)]
  const known = new Set<string>()
  // Most words have no longer ones, so the word's own entries are read in the same call.
  let merged = mergeLanes(lanes, after)
  let skipTo: string | undefined = `${stem}!`
  let isFirst = true
  return async (step) => {
    if (skipTo === undefined) return merged(step)
    const [entries, alone] = await Promise.all([
      scope.reader.entries(scope.entity, skipTo, stem + LAST_ID, step),
      isFirst ? merged(step) : undefined,
    ])
    isFirst = false
    // The last word may go on beyond what was read, so it gets a lane of its own.
    const open = entries.length === step ? entries.at(-1)?.id.slice(0, -ID_LENGTH) : undefined
    for (const { id } of entries) if (open === undefined || !id.startsWith(open)) known.add(idInEntry(id))
    if (open !== undefined) lanes.push(entryLane(scope, open))
    skipTo = open && `${open}~`
    if (alone && entries.length === 0) return alone
    if (skipTo !== undefined) return { candidates: [], isLast: false, unlisted: known.size + lanes.length }
    merged = mergeLanes([...lanes, fixedLane([...known])], after)
    return merged(step)
  }
}

function fromWord(scope: Scope, test: Test & { op: 'word' }): Source[] {
  const { text, isUnspaced, isPrefix } = test.word
  const pairs = isUnspaced ? pairsIn(text) : []
  const stems = pairs.length > 1 ? pairs.slice(0, -1).slice(0, PAIRS_TRIED) : [text]
  const startsWords = isUnspaced ? pairs.length === 1 : isPrefix && !isCut(text)
  const settles = pairs.length > 2 || isCut(text) ? [] : [test]
  return stems
    .map(wordStem)
    .map((stem) =>
      byIds(scope, settles, (after) =>
        startsWords ? readPrefix(scope, stem, after) : mergeLanes([entryLane(scope, `${stem} `)], after),
      ),
    )
}

function fromEntries(scope: Scope, spec: ListSpec, tests: Tests): Source[] {
  const { entity, order } = scope
  const ranged = Object.keys(spec.sorts).filter(
    (field) => field !== order?.field && tests.some((test) => test.op === 'range' && test.field === field),
  )
  return [
    ...(order ? [fromSort(scope, spec, order, tests)] : []),
    ...tests.flatMap((test) => {
      if (test.op === 'word') return fromWord(scope, test)
      if (test.op === 'unset' && Object.hasOwn(spec.sorts, test.field))
        return [
          byIds(scope, [test], (after) =>
            mergeLanes([entryLane(scope, unsetPrefix(test.field) + NO_VALUE)], after),
          ),
        ]
      if (test.op !== 'oneOf' || !Object.hasOwn(spec.items, test.field)) return []
      const lanes = test.values.map((item) => entryLane(scope, itemPrefix(entity, test.field, item)))
      return [byIds(scope, [test], (after) => mergeLanes(lanes, after))]
    }),
    ...ranged.map((field) => fromSort(scope, spec, { field, descending: false }, tests)),
  ]
}

/**
 * First the records that may be referred to, and then an index of the reference. So its cost does not grow with
 * those that fail. It looks for them again whenever the other sources have done twice as much.
 */
function fromJoin(scope: Scope, join: Join, tests: Tests): Source[] {
  const sourceFor = (ids: readonly string[]): Source | undefined => {
    const test = { op: 'oneOf', field: join.field, values: ids } as const
    const others = tests.filter(({ field }) => field !== join.field)
    return [
      ...fromIndexes(scope, [test, ...others], MAX_TARGETS),
      ...(scope.spec ? fromEntries(scope, scope.spec, [test]) : []),
    ].find(({ settles }) => settles.includes(test))
  }
  if (!sourceFor([''])) return []
  let [offered, tried] = [0, 0]
  let inner: Source | undefined
  const read = async (step: number): Promise<Batch> => {
    if (inner) return inner.read(step)
    offered += step
    const most = Math.max(Math.ceil(offered / ROWS_A_LANE), FIRST_TARGETS)
    const ids = most >= 2 * tried ? await scope.targetsOf(join, (tried = most)) : undefined
    inner = ids && ids.length <= MAX_TARGETS ? sourceFor(ids) : undefined
    if (!ids || !inner) return { candidates: [], isLast: false, unlisted: most }
    scope.sieve.noteMet(join, ids)
    return inner.read(step)
  }
  return [{ read, isOrdered: !scope.order, settles: [join], readsRows: true }]
}

/** Each of them by itself leads to every record that passes. The likeliest to be quick comes first. */
export function sourcesFor(scope: Scope, tests: Tests, isPage: boolean): Source[] {
  const ids = tests.filter((test) => test.op === 'oneOf').find(({ field }) => field === 'id')
  // These ids need not exist, so they settle nothing.
  if (ids) return [byIds(scope, [], (after) => mergeLanes([fixedLane(ids.values.filter(isId))], after))]

  const indexed = fromIndexes(scope, tests)
  const derived = scope.spec ? fromEntries(scope, scope.spec, tests) : []
  // Reading every record is the last resort, but may fill a page long before a range or a prefix has been read.
  const needsAll = indexed.length === 0 && (derived.length === 0 || (isPage && !scope.order))
  const joined = tests.flatMap((test) => (test.op === 'join' ? fromJoin(scope, test, tests) : []))
  const sources = [...derived, ...indexed, ...joined, ...(needsAll ? [fromIndex(scope, [])] : [])]
  return sources.sort((left, right) => Number(right.isOrdered) - Number(left.isOrdered))
}
