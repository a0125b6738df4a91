import { execFileSync } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { createTicket, until } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { openConsole } from '../../support/console.js'

let failLate
async function failing(app) {
  app.get('/several', () => {
    throw new AggregateError(
      [new Error('the first host is down'), new TypeError('and the second')],
      'no host',
    )
  })
  app.get('/late', () => new Promise((_, reject) => (failLate = reject)))
  app.gql.subscription('ticks', {
    returns: z.object({ count: z.int() }),
    subscribe: () =>
      ok(
        (async function* () {
          yield {
            get count() {
              throw new Error('the counter is stuck')
            },
          }
          await new Promise(() => {})
        })(),
      ),
  })
}

t.test('ids, backups, links and the reference', needsBrowser, async (t) => {
  const duet = await openConsole(t, { plugins: [failing], mail: true })
  const { app, url, page, admin, member, anonymous, logs, mails, field, press, follow, see, visit, check } =
    duet
  async function paste(text) {
    await visit(admin, '/-/requests')
    await field('Request id').fill(text)
    await press('Find')
  }

  await t.test("an open subscription's error is found", async (t) => {
    await visit(admin)
    const answer = await page.evaluate(`new Promise((resolve) => {
      const socket = (window.held = new WebSocket(location.origin.replace('http', 'ws') + '/graphql', 'graphql-transport-ws'))
      socket.onopen = () => socket.send('{"type":"connection_init"}')
      socket.onmessage = ({ data }) => data.includes('req_id') ? resolve(data) :
        socket.send('{"type":"subscribe","id":"1","payload":{"query":"subscription { ticks { count } }"}}')
    })`)
    await follow('Requests')
    await field('Request id').fill(answer)
    await press('Find')
    await see('the counter is stuck')
    await see('This request is still open')
    const id = JSON.parse(answer).payload.errors[0].extensions.req_id
    const lines = () => logs.filter((line) => line.req_id === id)
    t.strictSame(lines(), [])
    await page.evaluate('held.close()')
    await until(() => lines().length > 0)
    t.match(lines(), { length: 1, 0: { errors: [{ code: 'INTERNAL' }] } })
  })

  await t.test('so is one that came after the client left', async (t) => {
    const leaving = new AbortController()
    const headers = { authorization: `Bearer ${admin.token}` }
    const asked = fetch(`${url}/late`, { headers, signal: leaving.signal }).catch(() => {})
    await until(() => failLate)
    leaving.abort()
    await asked
    const line = () => logs.find(({ path }) => path === '/late')
    await until(line)
    failLate(new Error('the export gave up'))
    await until(() => logs.some(({ msg }) => msg === 'late error'))
    await paste(JSON.stringify(logs.find(({ msg }) => msg === 'late error')))
    await see('the export gave up')
    t.equal(logs.filter(({ req_id: id }) => id === line().req_id).length, 1)
    t.match((await admin.rest('GET', `/api/requests/${line().req_id}`)).body, {
      status: 499,
      errors: [{ code: 'INTERNAL', late: true }],
    })
  })

  await t.test(
    "another id in the message misleads nobody, and an AggregateError's parts read as errors",
    async (t) => {
      const { req_id: id } = (await admin.rest('GET', '/several')).body
      const decoy = (await admin.rest('GET', '/api/me')).headers['x-request-id']
      for (const text of [
        `Order ${decoy} failed.Request ${id}`,
        `${randomUUID()} ${id} ${randomUUID()}`,
        `{"detail":"req_id ${decoy}","req_id":"${id}"}`,
      ]) {
        await paste(text)
        await page.waitForURL(`**/${id}`)
      }
      await see('TypeError: and the second')
      t.strictSame(await page.locator('.said').allTextContents(), [
        'AggregateError: no host',
        'Error: the first host is down',
        'TypeError: and the second',
      ])
      await check(t, 'aggregate')
    },
  )

  await t.test('a backup has its date, and one that fails says why', async (t) => {
    await visit(admin, '/-/backup')
    const [download] = await Promise.all([page.waitForEvent('download'), press('Download a backup')])
    t.match(download.suggestedFilename(), /^duet-backup-\d{4}-\d\d-\d\d-\d{4}\.ndjson$/)
    await see('Backup downloaded')
    const [program, path, ...rest] = (await page.locator('pre').textContent()).split(' ')
    t.strictSame([program, rest], ['node', ['restore', download.suggestedFilename()]])
    t.match(String(execFileSync(process.execPath, [path, '--help'])), 'restore')

    const { database } = app[Symbol.for('fastify-duet')]
    for (const linesFirst of [0, 1]) {
      database.backup = async function* () {
        if (linesFirst) yield '{}\n'
        await new Promise((resolve) => setTimeout(resolve, 100))
        throw new Error(`the disk failed after ${linesFirst}`)
      }
      await visit(admin, '/-/backup')
      await press('Download a backup')
      await see('The backup failed')
      await page.getByRole('alert').getByRole('link').click()
      await see(`the disk failed after ${linesFirst}`)
    }
  })

  await t.test('an expired key looks it', async (t) => {
    const expiresAt = new Date(Date.now() + 1500)
    await member.rest('POST', '/api/me/keys', { name: 'Brief', scopes: ['all'], expiresAt })
    await visit(member, '/-/account')
    await see('^Expired')
    t.equal(await page.getByText(/^Expires \d/).count(), 0)
  })

  await t.test('a dead link says so first, and leads on. A wait is in minutes', async (t) => {
    const { email } = member.user
    for (let asked = 0; asked < 5; asked += 1) await anonymous.rest('POST', '/api/password-reset', { email })
    const { search } = new URL(/http\S+token=\S+/.exec((await mails()).at(-1).text)[0])
    await admin.rest('PATCH', `/api/users/${member.user.id}`, { password: member.password })
    await page.goto(`${url}/account/reset${search}`)
    await see('This link no longer works')
    t.equal(await page.locator('input').count(), 0)
    await follow('Ask for a new link')
    await field('Email').fill(email)
    await press('Send a link')
    await see('Try again in 60 minutes')
  })

  await t.test('/docs says what a parameter means, and its example has a real reference', async (t) => {
    await createTicket(admin)
    await visit(admin)
    await page.goto(`${url}/docs`)
    await page.locator('[id$=listTickets] button').first().click()
    await see('Only records whose labels holds this value')
    const comment = page.locator('[id$=createComment]')
    await comment.locator('button').first().click()
    await press('Try it out', comment)
    const [request] = await Promise.all([duet.sent('POST'), press('Execute', comment)])
    t.equal((await request.response()).status(), 201)
  })
})
