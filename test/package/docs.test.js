import { execSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { parse } from 'dotenv'
import { errors } from 'fastify-duet'
import t from 'tap'
import { constantCase } from '../../dist/src/core/definition/names.js'
import { readSettings } from '../../dist/src/core/settings/settings.js'
import { until } from '../support/app.js'
import { inProject, serve } from '../support/process.js'

const read = (path) => readFileSync(inProject(path), 'utf8')
const pages = [
  'README.md',
  'SECURITY.md',
  ...readdirSync(inProject('docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]
const blocks = (page, language) =>
  [...read(page).matchAll(new RegExp(`\`\`\`(?:${language})\n(.*?)\`\`\``, 'gs'))].map(([, code]) => code)
const squeeze = (text) => text.replace(/\s+/g, ' ').trim()

t.test('each block of code is an excerpt of an example, which other tests run', async (t) => {
  const files = readdirSync(inProject('examples'), { recursive: true }).filter(
    (name) => /\.(ts|json|yml|conf)$/.test(name) && !name.startsWith('dist'),
  )
  const examples = files.map((name) => squeeze(read(`examples/${name}`)))
  const excerpts = pages.flatMap((page) =>
    blocks(page, 'ts|json|yaml|nginx').map((code) => [page, squeeze(code)]),
  )
  t.ok(excerpts.length > 10)
  for (const [page, code] of excerpts)
    t.ok(
      examples.some((example) => example.includes(code)),
      `${page}: ${code.slice(0, 50)}`,
    )
})

t.test("the README's commands work, and show what it says", async (t) => {
  const [starting, requests] = blocks('README.md', 'sh')
  const service = await serve(t, { env: { ADMIN_PASSWORD: /ADMIN_PASSWORD='(.*)'/.exec(starting)[1] } })
  const [, created, listed, refused] = requests
    .trim()
    .split('\n')
    .map((command) =>
      String(execSync(command.replace('localhost:8080', service.url), { cwd: service.cwd, stdio: 'pipe' })),
    )
  t.match(JSON.parse(created), { title: 'My first ticket', status: 'OPEN' })
  t.strictSame(JSON.parse(listed).data.tickets.list, [
    { title: 'My first ticket', creator: { name: 'Admin' } },
  ])

  const line = await until(() =>
    service.stdout.split('\n').find((text) => text.includes(JSON.parse(refused).req_id)),
  )
  const patterns = blocks('README.md', 'text')[0]
    .trim()
    .split('\n')
    .map((shown) => new RegExp(`^${shown.replace(/[[\]{}]/g, '\\$&').replace(/\w*-?…/g, '.*')}$`))
  t.match([refused, line], patterns)
})

t.test('the recipes for accounts work', async (t) => {
  const [makeKey, ...settings] = blocks('docs/accounts.md', 'sh')
  for (const text of settings) t.equal(readSettings({}, parse(text)).publicUrl, 'https://desk.example.com')
  const service = await serve(t)
  const { token } = await service.login()
  const command = makeKey.replace('localhost:8080', service.url).replace('cookies.txt', `jwt=${token}`)
  const client = service.as(JSON.parse(execSync(command, { stdio: 'pipe' })).key)
  t.strictSame(
    [(await client('GET', '/api/tickets')).status, (await client('GET', '/api/users')).status],
    [200, 403],
  )
})

t.test('links lead somewhere, also in the installed package', async (t) => {
  const listing = String(
    execSync('npm pack --dry-run --json --ignore-scripts', { cwd: inProject('.'), stdio: 'pipe' }),
  )
  const packed = JSON.parse(listing)[0].files.map(({ path }) => path)
  for (const page of pages) {
    for (const [, path, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]+)#?([^)]*)\)/g)) {
      const target = join(dirname(page), path)
      const headings = () =>
        [...read(target).matchAll(/^#+ (.*)/gm)].map(([, text]) =>
          text.toLowerCase().replaceAll('`', '').replaceAll(' ', '-'),
        )
      t.ok(packed.includes(target) && (!anchor || headings().includes(anchor)), `${page}: ${path} ${anchor}`)
    }
  }
})

t.test('every code and setting is documented, and .env.example holds the defaults', async (t) => {
  for (const { code, status } of Object.values(errors))
    t.match(squeeze(read('docs/errors.md')), `| \`${code}\` | ${status} |`)
  const defaults = readSettings({}, {})
  for (const name of Object.keys(defaults).map(constantCase)) {
    t.ok(read('docs/settings.md').includes(`\`${name}\``) && read('.env.example').includes(`${name}=`), name)
  }
  t.strictSame(readSettings({}, parse(read('.env.example'))), defaults)
})
