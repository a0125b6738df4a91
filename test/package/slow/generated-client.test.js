import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs'
import openapiTypescript, { astToString } from 'openapi-typescript'
import t from 'tap'
import books from '../../../examples/dist/books.js'
import stock from '../../../examples/dist/stock.js'
import validators from '../../../examples/dist/validators.js'
import { listen, start } from '../../support/app.js'
import { inProject, launch } from '../../support/process.js'

async function plain(app) {
  const schema = { querystring: { type: 'object', properties: { n: { type: 'integer' } } } }
  app.get('/plain', { schema, config: { public: true } }, () => ({}))
}

t.test('a generated client compiles and calls the service', async (t) => {
  const { app, member, anonymous } = await start(t, { plugins: [books, stock, validators, plain] })
  const document = (await anonymous.rest('GET', '/openapi.json')).body
  // Inside the project, where its imports resolve.
  const folder = inProject('.tap/generated-client')
  mkdirSync(folder, { recursive: true })
  writeFileSync(`${folder}/api.d.ts`, astToString(await openapiTypescript(document)))
  copyFileSync(inProject('examples/rest-client/client.ts'), `${folder}/client.ts`)
  const tsc = [
    inProject('node_modules/typescript/bin/tsc'),
    ...'--strict --skipLibCheck --module nodenext --types node client.ts'.split(' '),
  ]
  t.strictSame((await launch(tsc, { cwd: folder }).ended).stdout, '')
  const { stdout } = await launch(['client.js', await listen(app), member.user.email, member.password], {
    cwd: folder,
  }).ended
  t.equal(stdout, 'Generated VALIDATION_FAILED 12\n')
})
