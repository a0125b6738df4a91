import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createTicket, until } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { openConsole } from '../../support/console.js'

t.test('a window knows its user', needsBrowser, async (t) => {
  const duet = await openConsole(t)
  const { url, page, admin, login, field, type, press, see, logIn, visit, check } = duet
  const second = await duet.anotherWindow()
  const dialog = page.getByRole('dialog')
  const changeUser = ({ user }, values) => admin.rest('PATCH', `/api/users/${user.id}`, values)
  const becomes = ({ token }) => page.context().addCookies([{ name: 'jwt', value: token, url }])
  const loginPage = (window = duet) => window.page.getByRole('heading', { name: 'Log in' }).waitFor()
  const drafts = () => page.evaluate('JSON.stringify(sessionStorage)')
  const keys = async () => (await admin.rest('GET', '/api/keys')).body

  await t.test('a write is refused for another user, though nothing told the window', async (t) => {
    const member = await login()
    for (const [path, begin, deed] of [
      ['/tickets/new', () => type('Title', 'Whose?'), 'Create'],
      ['/-/account', () => press('New key'), 'Create key'],
    ]) {
      await visit(member, path)
      await begin()
      if (deed === 'Create key')
        await field('Name', dialog)
          .fill('Whose?')
          .then(() => field('all').check())
      await becomes(admin)
      await press(deed)
      await see(`Continue as ${admin.user.name}`)
    }
    await check(t, 'newcomer')
    t.strictSame([(await admin.rest('GET', '/api/tickets')).body, await keys()], [[], []])
    await press(`Continue as ${admin.user.name}`)
    await see("Everyone's keys")
  })

  await t.test("another window's login is noticed at once, and the draft waits for its user", async (t) => {
    const member = await login()
    await visit(member, '/tickets/new')
    await type('Title', 'Mine')
    await second.visit(admin)
    await see('Someone else is logged in')
    await logIn(member, dialog)
    await dialog.waitFor({ state: 'hidden' })
    await press('Create')
    await see('Ticket created')
    t.match((await admin.rest('GET', '/api/tickets')).body, [{ title: 'Mine', creatorId: member.user.id }])
    await second.see('Someone else is logged in')
    await second.page.goto('about:blank')
  })

  await t.test('menus and buttons follow a change of the user, on every page', async (t) => {
    const member = await login()
    const { id } = await createTicket(admin)
    for (const [path, forAdmins] of [
      ['/-/account', page.getByText("Everyone's keys")],
      ['/products/new', field('Margin')],
      [`/tickets/${id}`, page.getByRole('button', { name: 'Delete' })],
    ]) {
      await visit(member, path)
      await page.locator('form').first().waitFor()
      for (const [role, state] of [
        ['ADMIN', 'visible'],
        ['MEMBER', 'hidden'],
      ]) {
        await changeUser(member, { role })
        await forAdmins.waitFor({ state })
        t.equal(await page.getByRole('link', { name: 'Backup' }).count(), Number(role === 'ADMIN'))
      }
    }
    await changeUser(member, { role: 'ADMIN' })
    await visit(member, '/users/new')
    await type('Name', 'Half a name')
    await changeUser(member, { role: 'MEMBER' })
    t.equal(await field('Name, as you typed it').inputValue(), 'Half a name')
    await changeUser(member, { disabled: true })
    await see('Your session has ended')
    t.match(
      await dialog.evaluate(
        (box) => box.ownerDocument.defaultView.getComputedStyle(box, '::backdrop').backgroundColor,
      ),
      /^rgb\(/,
      'nothing shows through',
    )
  })

  const viaTab = async () => {
    await second.page.goto(`${url}/console`)
    await second.press('Log out')
    await loginPage(second)
  }
  for (const [how, logOut] of Object.entries({
    'in another tab': viaTab,
    'by the API': (member) => member.rest('POST', '/api/logout'),
    'in another tab, while this one is elsewhere': async () => {
      await page.goto(`${url}/healthz`)
      await viaTab()
      await page.goBack()
    },
    'after the session has ended': async (member) => {
      await changeUser(member, { password: member.password })
      await press('Discard it and leave')
    },
  }))
    await t.test(`a logout ${how} leaves the login page, and no draft`, async (t) => {
      const member = await login()
      await visit(member, `/tickets/${(await createTicket(member, { title: 'Private' })).id}`)
      await type('Description', 'Private')
      t.match(await drafts(), 'Private')
      await logOut(member)
      await loginPage()
      t.notMatch((await page.content()) + (await drafts()), 'Private')
      await second.page.goto('about:blank')
    })

  await t.test('leaving ends the login that another window has made since', async (t) => {
    const [member, next] = [await login(), await login()]
    await visit(member, '/tickets')
    await see('New ticket')
    await changeUser(member, { password: member.password })
    await dialog.waitFor()
    await second.visit(next)
    await press('Discard it and leave')
    await loginPage()
    await page.reload()
    await loginPage()
    t.equal((await next.rest('GET', '/api/me')).status, 401)
    await second.page.goto('about:blank')
  })

  await t.test('no key is left whose secret nobody saw', async (t) => {
    await visit(await login(), '/tickets')
    await duet.follow('Account')
    let held
    await page.route('**/api/me/keys', async (route) => {
      if (route.request().method() === 'POST') await new Promise((resolve) => (held = resolve))
      await route.fallback()
    })
    async function begin() {
      held = undefined
      await press('New key')
      await field('all').check()
      await field('Name', dialog).pressSequentially('Key\n', { delay: 60 })
      await until(() => held)
    }
    await begin()
    await page.keyboard.press('Enter')
    await dialog.getByRole('button', { name: 'Cancel' }).click({ delay: 90 })
    await page.keyboard.press('Escape')
    held()
    await see('^duet_')
    for (const key of ['Enter', 'Escape']) await page.keyboard.press(key, { delay: 90 })
    await sleep(200)
    t.strictSame([await dialog.getByText(/^duet_/).isVisible(), (await keys()).length], [true, 1])
    await press('Done')

    await begin()
    await page.goBack()
    await see('New ticket')
    const [revocation] = await Promise.all([duet.sent('DELETE'), held()])
    await revocation.response()
    t.equal((await keys()).length, 1)
  })

  await t.test("GraphiQL's subscription runs as its header's user", async (t) => {
    const member = await login()
    await becomes(member)
    await page.goto(`${url}/graphiql`)
    await page.getByRole('button', { name: 'Headers' }).click()
    const write = (editor, text) => editor.evaluate((box, text) => box.CodeMirror.setValue(text), text)
    await write(
      page.locator('.graphiql-query-editor .CodeMirror'),
      'subscription { userEvents { ... on UserUpdated { user { email } } } }',
    )
    await write(
      page.locator('.graphiql-editor-tool .CodeMirror:visible'),
      JSON.stringify({ Authorization: `Bearer ${admin.token}` }),
    )
    await page.locator('.graphiql-execute-button').click({ delay: 90 })
    const stranger = await login()
    const result = page.locator('.result-window')
    await until(async () => {
      await changeUser(stranger, { name: `Name ${Date.now()}` })
      return /userEvents/.test(await result.textContent())
    }, 15_000)
    t.match(await result.textContent(), stranger.user.email, 'which only an admin sees')
  })
})
