import { createReadStream, statSync } from 'node:fs'
import { extname } from 'node:path'
import type { FastifyInstance } from 'fastify'
import { loadApp } from '../cli/load-app.js'
import type { Entity } from '../core/definition/entity.js'
import { kebabCase } from '../core/definition/names.js'
import { hasIssues } from '../core/definition/validation.js'
import { faceOf, kindOf } from '../core/errors/define-error.js'
import type { Issue } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import { StartError } from '../core/errors/start-error.js'
import { DUET } from '../core/request/keys.js'
import { systemCtx } from '../core/request/request-record.js'
import { loosely } from './cells/text.js'
import { checkAll, progressSoFar, storeAll } from './in-steps.js'
import { openFile, type Upload } from './open-file.js'
import { type Counts, importOptions } from './options.js'
import { forgetProgress, rowsDone } from './progress.js'

const NEWS_EVERY_MS = 1000

function entityNamed(app: FastifyInstance, given: string): Entity {
  const { registry } = app[DUET]
  const entities = registry.entities.filter(({ name }) => !name.startsWith('_'))
  const entity =
    entities.find(({ name }) => name === given) ??
    entities.find(({ name, model }) => [name, model.plural].map(loosely).includes(loosely(given)))
  if (entity) return entity
  throw new StartError(
    `There is no entity ${given}. There are ${entities.map(({ name }) => name).join(', ')}. Give --plugin for your own.`,
  )
}

const lineOf = ({ row, path, message }: Issue): string =>
  `\n  ${[row === undefined ? '' : `Row ${row}`, path.length > 0 ? JSON.stringify(path.join('.')) : ''].filter(Boolean).join(', ') || 'The file'}: ${message}`

const summaryOf = ({ created, updated, unchanged }: Counts): string =>
  `${created} created, ${updated} changed, ${unchanged} unchanged`

async function run(app: FastifyInstance, entity: Entity, upload: Upload): Promise<void> {
  const [{ registry, database: db }, ctx] = [app[DUET], systemCtx()]
  let [quietUntil, stored] = [0, 0]
  const say = (news: string): void => void process.stderr.write(`${entity.name}: ${news}\n`)
  const sayNowAndThen = (news: string): void => {
    if (performance.now() < quietUntil) return
    quietUntil = performance.now() + NEWS_EVERY_MS
    say(news)
  }
  try {
    const job = {
      db,
      ctx,
      say,
      ...(await openFile(ctx, { registry, entity, operations: ['create', 'update'] }, upload)),
    }
    const before = await progressSoFar(job)
    stored = rowsDone(before)
    const expected = await checkAll({ ...job, say: sayNowAndThen }, before)
    if (upload.options.dryRun)
      return void process.stdout.write(`Nothing was stored. An import would give ${summaryOf(expected)}.\n`)
    quietUntil = 0
    const after = await storeAll(job, before, (done) =>
      sayNowAndThen(`stored ${(stored = done)} of ${rowsDone(expected)} rows`),
    )
    // In this order, so that an import which has not said that it is done can be run again.
    process.stdout.write(`Imported: ${summaryOf(after)}.\n`)
    if (stored > 0) await forgetProgress(db, ctx, after)
  } catch (thrown) {
    if (!(thrown instanceof Fault) || kindOf(thrown.error).status === 500) throw thrown
    const state =
      stored === 0
        ? 'Nothing was stored.'
        : `The first ${stored} rows are stored. Run the command again to go on after them.`
    throw new StartError(
      `${state}${hasIssues(thrown.error) ? thrown.error.issues.map(lineOf).join('') : ` ${faceOf(thrown.error).message}`}`,
    )
  }
}

export async function importFile(
  entityName: string,
  file: string,
  plugins: string[],
  flags: object,
): Promise<string> {
  const { data: options, error } = importOptions.safeParse(
    Object.fromEntries(
      Object.entries(flags).map(([flag, value]) => [
        flag.replace(/-(.)/, (_, letter: string) => letter.toUpperCase()),
        value,
      ]),
    ),
  )
  if (!options)
    throw new StartError(
      error.issues.map(({ path, message }) => `--${kebabCase(String(path[0]))}: ${message}.`).join(' '),
    )
  if (!statSync(file, { throwIfNoEntry: false })?.isFile())
    throw new StartError(`There is no file ${file}. A pipe will not do, as it is read more than once.`)
  const format = ['.ndjson', '.jsonl', '.json'].includes(extname(file).toLowerCase()) ? 'ndjson' : 'csv'
  const app = await loadApp(plugins, { jobs: false, logLevel: 'warn', logStream: process.stderr })
  try {
    const entity = entityNamed(app, entityName)
    await app.ready()
    await run(app, entity, { format, options, bytes: () => createReadStream(file) })
  } finally {
    await app.close()
  }
  return ''
}
