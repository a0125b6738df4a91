import { readFileSync, writeFileSync } from 'node:fs'
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { resource } from 'fastify-duet'
import t from 'tap'
import { start, temporaryFolder, until } from '../../support/app.js'
import {
  ADMIN,
  DUET,
  duet,
  findProgram,
  inProject,
  launch,
  listAll,
  serve,
  skipWithout,
} from '../../support/process.js'
import { randomSamples, Sample } from '../../support/random-records.js'
import { filesOf } from '../../support/spreadsheets.js'

t.test('duet import checks all, stores in steps, and goes on after a kill', async (t) => {
  const cwd = temporaryFolder()
  const plugin = ['--plugin', inProject('test/support/spreadsheets.js')]
  const options = { cwd, env: { ADMIN_PASSWORD: ADMIN.password } }
  const command = ['import', 'suppliers', 'all.csv', ...plugin]
  const lines = [
    'number;parent.number',
    ...Array.from({ length: 12_000 }, (_, n) => `${n};${n < 3000 ? '' : n - 3000}`),
  ]
  const save = (...more) => writeFileSync(join(cwd, 'all.csv'), [...lines, ...more].join('\n'))

  save('5;', '20000;99999')
  t.match(await duet(command, options), {
    code: 1,
    stderr:
      /Nothing was stored.\n {2}Row 12002, "number": An earlier row .*\n {2}Row 12003, "parent.number": There is no such/,
  })
  save()
  t.match(await duet([...command, '--dry-run'], options), { code: 0, stdout: /12000 created/ })
  const killed = launch([DUET, ...command], options)
  await until(() => killed.stderr.includes('stored 2000 of 12000 rows'), 120_000)
  t.equal((await killed.stop('SIGKILL')).stdout, '')
  t.match(await duet(command, options), {
    code: 0,
    stderr: /going on after the \d+000 rows/,
    stdout: 'Imported: 12000 created, 0 changed, 0 unchanged',
  })
  t.match(await duet([...command, '--match', 'number'], options), {
    code: 0,
    stdout: '0 created, 0 changed, 12000 unchanged',
  })
  t.match(await duet([...command, '--dates', 'ymd'], options), { code: 1, stderr: '--dates' })
  t.match(await duet(['import', 'Shoe', 'all.csv', ...plugin], options), {
    code: 1,
    stderr: 'Supplier, Article',
  })

  t.match(await duet(['backup', 'all.ndjson'], options), { code: 0 })
  const service = await serve(t, { args: [DUET, 'serve', ...plugin], cwd })
  const suppliers = await listAll(await service.login(), '/api/suppliers')
  t.strictSame([suppliers.length, suppliers.filter(({ parentId }) => parentId).length], [12_000, 9000])
  t.strictSame(
    service.lines().filter(({ level }) => level > 30 || level === 'warn'),
    [],
  )
})

const office = findProgram('soffice')

t.test(
  'an export that LibreOffice has opened and saved imports unchanged',
  skipWithout(office, 'LibreOffice'),
  async (t) => {
    const { app, admin } = await start(t, { plugins: [resource(Sample)] })
    const [{ put, get }, folder] = [filesOf(app, admin), temporaryFolder()]
    await Promise.all(
      randomSamples(11, 300, admin.user.id).map((sample) =>
        app.service(Sample).create(app.systemCtx(), sample),
      ),
    )
    writeFileSync(join(folder, 'samples.csv'), (await get('samples')).rawPayload)
    const convert = (...args) =>
      promisify(execFile)(
        office,
        [`-env:UserInstallation=${pathToFileURL(folder)}/profile`, '--headless', ...args],
        { cwd: folder },
      )
    // The numbers are a comma, a quote and UTF-8.
    await convert('--infilter=CSV:44,34,76', '--convert-to', 'ods', 'samples.csv')
    await convert(
      '--convert-to',
      'csv:Text - txt - csv (StarCalc):44,34,76',
      '--outdir',
      'saved',
      'samples.ods',
    )
    const before = (await get('samples', 'format=ndjson')).body.split('\n')
    t.match(await put('samples', readFileSync(join(folder, 'saved/samples.csv')), 'match=id'), {
      faults: undefined,
      body: { created: 0, updated: 300 },
    })
    t.strictSame((await get('samples', 'format=ndjson')).body.split('\n'), before)
  },
)
