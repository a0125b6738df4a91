import { execSync } from 'node:child_process'
import { dirname, join } from 'node:path'
import { parse } from 'dotenv'
import t from 'tap'
import { readSettings } from '../../../dist/src/core/settings/settings.js'
import { until } from '../../support/app.js'
import { DUET, findProgram, inProject, serve, skipWithout } from '../../support/process.js'
import { startReceiver } from '../../support/receiver.js'
import { blocks, pages, read } from '../../support/docs.js'

const needsCurl = skipWithout(findProgram('curl'), 'curl on PATH')

t.test("the README's commands work, and show what it says", needsCurl, async (t) => {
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

t.test('the recipes for accounts work', needsCurl, async (t) => {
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

t.test('the recipes for spreadsheets work', needsCurl, async (t) => {
  const [overHttp, command] = blocks('docs/spreadsheets.md', 'sh')
  const service = await serve(t)
  const { token } = await service.login()
  const run = (text) => String(execSync(text, { cwd: service.cwd, stdio: 'pipe' }))
  t.equal(
    run(overHttp.replaceAll('localhost:8080', service.url).replaceAll('cookies.txt', `jwt=${token}`)),
    '{"created":1,"updated":0}{"created":0,"updated":1}',
  )
  await service.stop()
  t.match(run(command.replace('node_modules/.bin/duet', `"${process.execPath}" "${DUET}"`)), '1 unchanged')
})

t.test('the recipe for an attachment works', needsCurl, async (t) => {
  const service = await serve(t)
  const admin = await service.login()
  const [commands] = blocks('docs/files.md', 'sh')
  const here = commands
    .replaceAll('localhost:8080', service.url)
    .replaceAll('cookies.txt', `jwt=${admin.token}`)
  const [{ name, url }] = JSON.parse(execSync(here, { cwd: service.cwd, stdio: 'pipe' })).attachments
  t.strictSame([name, (await admin('GET', url)).body], ['log.txt', 'Out of paper\n'])
})

t.test('the recipe for a webhook works', needsCurl, async (t) => {
  const [service, receiver] = [
    await serve(t, { env: { WEBHOOK_ALLOW: '127.0.0.1' } }),
    await startReceiver(t),
  ]
  const admin = await service.login()
  const [command] = blocks('docs/background.md', 'sh')
  const here = command.replace('localhost:8080', service.url).replace(/https:[^"]+/, receiver.url)
  execSync(here.replace('cookies.txt', `jwt=${admin.token}`), { stdio: 'pipe' })
  await admin('POST', '/api/tickets', { title: 'a' })
  t.match(await until(() => receiver.deliveries[0]), { type: 'ticket.created', data: { title: 'a' } })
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
