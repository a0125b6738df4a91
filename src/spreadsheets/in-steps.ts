// An import of any size: a transaction for each step, first to check them all and then to store them.
import { createHash, type Hash } from 'node:crypto'
import { MAX_ISSUES } from '../core/definition/prepare-input.js'
import { mayBeAbsent } from '../core/definition/shape.js'
import { hasIssues, invalid } from '../core/definition/validation.js'
import { shapeOfField } from '../core/definition/values.js'
import type { Issue } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import { DigestSet } from '../core/helpers/digest-set.js'
import type { Ctx } from '../core/request/ctx.js'
import { sizeOf } from '../db/connection/call-size.js'
import type { Db } from '../db/database.js'
import { EMPTY, type Entry } from './entries.js'
import type { Source } from './files/decode.js'
import { keyIn, keysNamedIn } from './keys.js'
import type { Counts } from './options.js'
import { noProgress, type Progress, rowsDone, saveProgress, unfinishedImports } from './progress.js'
import type { Target } from './target.js'
import { writeRows } from './write-rows.js'

const STEP_ROWS = 2000
const STEP_BYTES = 2 ** 22

export interface Job {
  db: Db
  ctx: Ctx
  target: Target
  entries: Source<Entry>
  say: (news: string) => void
}

const contentOf = ({ cells }: Entry): unknown[] =>
  [...cells].map(([field, { value }]) => [field, value === EMPTY ? null : value])

const sum = (left: Counts, right: Counts): Counts => ({
  created: left.created + right.created,
  updated: left.updated + right.updated,
  unchanged: left.unchanged + right.unchanged,
})

/** `digest` takes in each row, also those that are skipped. */
async function* stepsOf(entries: Source<Entry>, skipped: number, digest?: Hash): AsyncGenerator<Entry[]> {
  let [step, bytes, count] = [new Array<Entry>(), 0, 0]
  for await (const entry of entries()) {
    digest?.update(JSON.stringify(contentOf(entry)))
    if ((count += 1) <= skipped) continue
    bytes += sizeOf(contentOf(entry))
    if (step.push(entry) < STEP_ROWS && bytes < STEP_BYTES) continue
    yield step
    ;[step, bytes] = [[], 0]
  }
  if (step.length > 0) yield step
}

/** An unfinished import goes on if this file begins with the rows that it has stored. */
export async function progressSoFar({ db, ctx, target: { entity }, entries, say }: Job): Promise<Progress> {
  for (const progress of await unfinishedImports(db, ctx, entity.name)) {
    const [digest, done] = [createHash('sha256'), rowsDone(progress)]
    let count = 0
    for await (const entry of entries()) {
      digest.update(JSON.stringify(contentOf(entry)))
      if ((count += 1) === done) break
    }
    const isSame = digest.digest('hex') === progress.digest
    say(
      isSame
        ? `going on after the ${done} rows that are stored`
        : `an import of another file has stopped after ${done} rows, which are stored`,
    )
    if (isSame) return progress
  }
  return noProgress(entity.name)
}

/** Each step is undone, so the unique values of the earlier ones are remembered here. */
export async function checkAll({ ctx, target, entries, say }: Job, before: Progress): Promise<Counts> {
  const { entity, match } = target
  const [earlier, issues] = [new DigestSet(), new Array<Issue>()]
  let [counts, checked] = [sum(before, noProgress(entity.name)), rowsDone(before)]
  for await (const step of stepsOf(entries, checked)) {
    const [rows, keys] = [new Array<Entry>(), new Array<string>()]
    for (const entry of step) {
      const matched = await keyIn(entity, entry, match)
      const isRepeat = matched !== undefined && earlier.has(matched)
      if (matched !== undefined) keys.push(matched)
      for (const fields of entity.model.unique) {
        const key = await keyIn(entity, entry, fields)
        if (key === undefined) continue
        keys.push(key)
        const path = fields.slice(-1).map((field) => entry.cells.get(field)?.column.name ?? field)
        if (earlier.has(key) && !isRepeat)
          entry.issues.push({
            row: entry.row,
            path,
            code: 'conflict',
            message: `An earlier row has this ${fields.join(' and ')} already`,
          })
      }
      const undone = (await keysNamedIn(entity, entry))
        .filter(([, key]) => earlier.has(key))
        .map(([field]) => field)
      for (const field of undone) entry.cells.delete(field)
      const needsEarlier = isRepeat || undone.some((field) => !mayBeAbsent(shapeOfField(entity, field)))
      if (needsEarlier && entry.issues.length === 0) counts[isRepeat ? 'updated' : 'created'] += 1
      else rows.push(entry)
    }
    for (const key of keys) earlier.add(key)
    try {
      counts = sum(counts, await writeRows(target, ctx, () => rows, { isDry: true }))
    } catch (thrown) {
      if (!(thrown instanceof Fault && hasIssues(thrown.error))) throw thrown
      if (issues.push(...thrown.error.issues) >= MAX_ISSUES) break
    }
    say(`checked ${(checked += step.length)} rows`)
  }
  if (issues.length > 0) throw new Fault(invalid(issues))
  return counts
}

export async function storeAll(
  { db, ctx, target, entries }: Job,
  before: Progress,
  onStep: (done: number) => void,
): Promise<Progress> {
  const digest = createHash('sha256')
  let progress = before
  for await (const step of stepsOf(entries, rowsDone(before), digest)) {
    const after = (counts: Counts): Progress => ({
      ...progress,
      ...sum(progress, counts),
      digest: digest.copy().digest('hex'),
    })
    progress = after(
      await writeRows(target, ctx, () => step, {
        isDry: false,
        finish: (inside, counts) => saveProgress(db, inside, after(counts)),
      }),
    )
    onStep(rowsDone(progress))
  }
  return progress
}
