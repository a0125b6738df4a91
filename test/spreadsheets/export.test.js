import { parse } from 'csv-parse/sync'
import { defineEntity, errors, resource } from 'fastify-duet'
import { err } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { bearer, listen, start, until } from '../support/app.js'
import { randomSamples, Sample } from '../support/random-records.js'
import shop, { filesOf, NDJSON } from '../support/spreadsheets.js'

for (const [format, headers] of Object.entries({ csv: {}, ndjson: NDJSON }))
  t.test(`random records come back from ${format}`, async (t) => {
    const { app, admin } = await start(t, { plugins: [resource(Sample)] })
    const [{ put, get }, samples, ctx] = [filesOf(app, admin), app.service(Sample), app.systemCtx()]
    const made = await Promise.all(
      randomSamples(7, 450, admin.user.id).map((sample) => samples.create(ctx, sample)),
    )
    const originals = (await samples.listAll(ctx)).value
    t.equal(originals.length, made.length)
    const file = (await get('samples', `format=${format}`)).rawPayload
    t.match(await put('samples', file, 'match=id', headers), {
      body: { created: 0, updated: 450 },
      headers: { 'x-unchanged-count': '450' },
    })
    t.strictSame((await put('samples', file, '', headers)).body, { created: 450, updated: 0 })
    const content = (record) => ({ ...record, id: 0, updatedAt: 0 })
    t.strictSame(
      (await samples.listAll(ctx)).value.slice(0, 450).reverse().map(content),
      originals.map(content),
    )
    const isFormula = (cell) => /^(\s*[-=+@]|[\t\r])/.test(cell) && Number.isNaN(Number(cell))
    if (format === 'csv') t.strictSame(parse(file, { bom: true }).flat().filter(isFormula), [])
  })

t.test('an export is the list as it is asked for, by its reader', async (t) => {
  const { app, member, other } = await start(t, { plugins: [shop] })
  const { put, get } = filesOf(app, member)
  await put('articles', 'sku,name,kind,price\nB,=1+1,light,-2\nA,007,light,\nC,c,home office,')
  const { body, headers } = await get('articles', 'kind=LIGHT&sort=sku')
  t.match(headers, {
    'content-type': 'text/csv; charset=utf-8',
    'content-disposition': 'attachment; filename="articles.csv"',
  })
  t.match(body, /^\ufeffid,sku,name,price,.*\r\n\w+,A,'007,,.*\r\n\w+,B,'=1\+1,-2.00,.*\r\n$/)
  for (const query of ['format=xlsx', 'limit=1', 'colour=red'])
    t.equal((await get('articles', query)).statusCode, 400, query)
  t.equal((await filesOf(app).get('articles')).statusCode, 401)
  t.notMatch((await filesOf(app, other).get('users')).body, member.user.email)
})

t.test('an export that fails midway breaks off, and the log has the cause', async (t) => {
  const Line = defineEntity({
    name: 'Line',
    fields: { text: z.string() },
    access: { read: 'user', create: 'user' },
  })
  const operations = ({ list }) => ({
    list: (ctx, query) =>
      query.after ? err(errors.internal({ cause: new Error('page two') })) : list(ctx, query),
  })
  const { app, member, logs } = await start(t, { plugins: [resource(Line, { operations })] })
  await filesOf(app, member).put('lines', `text${'\na'.repeat(201)}`)
  const url = await listen(app)
  await t.rejects(
    fetch(`${url}/api/lines/export`, { headers: bearer(member.token) }).then((response) => response.text()),
  )
  t.ok(await until(() => JSON.stringify(logs).includes('page two')))
})
