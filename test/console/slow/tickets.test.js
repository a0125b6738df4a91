import assert from 'node:assert/strict'
import t from 'tap'
import { createTicket, until } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { NARROW, openConsole, WIDE } from '../../support/console.js'

const TITLES = [
  'Printer on the second floor jams',
  'VPN drops every few minutes',
  'New laptop for the design team',
  'Invoices export with the wrong currency',
  'Renew the wildcard certificate',
  'Meeting room display shows no signal',
  'Calendar invites arrive twice',
  'Archive last year’s backups',
]

t.test('the ticket desk', needsBrowser, async (t) => {
  const { url, page, login, field, press, follow, see, pick, sent, logIn, visit, check } =
    await openConsole(t)
  const [ann, ben, admin] = [
    await login('MEMBER', { name: 'Support desk' }),
    await login('MEMBER', { name: 'Facilities' }),
    await login('ADMIN', { name: 'Operations' }),
  ]
  const titles = () => page.locator('td.first').allTextContents()
  const listed = (first, count) =>
    until(async () => (await titles())[0] === first && (await titles()).length === count, 15_000).catch(
      async () => assert.fail(`${page.url()} lists ${await titles()}`),
    )
  const navigation = page.getByRole('navigation', { name: 'Main' })
  /** Holds back the page's requests that match, and gives the function that lets them go. */
  async function hold(pattern) {
    let release
    const released = new Promise((resolve) => (release = resolve))
    await page.route(pattern, (route) => released.then(() => route.continue()))
    return release
  }

  await t.test('/ leads to the login, and that to an empty list', async (t) => {
    await page.goto(url)
    await logIn({ ...ann, password: 'not the password' })
    t.match(await page.getByRole('alert').textContent(), /^Wrong email or password.Request [0-9a-f-]{36}$/)
    await check(t, 'login')
    await logIn(ann)
    await see('No tickets yet')
    t.strictSame(
      (await navigation.getByRole('link').allTextContents()).map((text) => text.trim()),
      [
        ...['Tickets', 'Comments', 'Makers', 'Products', 'Users'],
        ...['REST reference', 'GraphiQL', 'Account'],
      ],
    )
    await check(t, 'empty')
  })

  let ticket
  await t.test('a ticket is created, with issues beside their fields', async (t) => {
    await follow('New ticket')
    await field('Description').fill('It jams on every second page.\nTray two is worst.')
    await press('Create')
    await page.locator('[aria-invalid=true]:focus').waitFor()
    t.match(
      await page.locator(`#${await field('Title').getAttribute('aria-describedby')}`).textContent(),
      'This is required',
    )
    await check(t, 'new-ticket')
    await field('Title').fill('<img src=x onerror=alert(1)>')
    await pick('Assignee', 'facil')
    await field('Labels').fill('hardware')
    await page.keyboard.press('Enter')
    await field('Labels').fill('left in the input')
    await field('Due').fill('2031-03-01T09:30')
    await press('Create')
    await page.getByRole('heading', { name: '<img src=x onerror=alert(1)>' }).waitFor()
    ticket = (await ann.rest('GET', '/api/tickets')).body[0]
    t.has(ticket, {
      assigneeId: ben.user.id,
      labels: ['hardware', 'left in the input'],
      dueAt: '2031-03-01T04:00:00.000Z',
    })
    t.equal(page.url(), `${url}/console/tickets/${ticket.id}`)
  })

  const theirs = (changes) => ben.rest('PATCH', `/api/tickets/${ticket.id}`, changes)
  const stored = async () => (await ann.rest('GET', `/api/tickets/${ticket.id}`)).body
  async function save() {
    const [request] = await Promise.all([sent('PATCH'), press('Save')])
    if ((await request.response()).ok()) await page.getByText('Not saved yet').waitFor({ state: 'hidden' })
    return [request.postDataJSON(), (await request.response()).status()]
  }

  await t.test('it takes comments, and an edit sends only what changed', async (t) => {
    await field('Title').fill(TITLES[0])
    await field('Body').fill('Could someone look at the rollers?')
    await press('Add comment')
    await ben.rest('POST', '/api/comments', { ticketId: ticket.id, body: 'A technician comes on Thursday.' })
    await see('A technician comes on Thursday.')
    await see('Facilities', page.getByRole('region', { name: 'Comments 2' }))
    // The event of the comment can come before the answer that empties the form.
    await until(async () => (await field('Body').inputValue()) === '')

    await theirs({ status: 'IN_PROGRESS', labels: ['hardware'] })
    await until(async () => (await field('Status').inputValue()) === 'IN_PROGRESS')
    t.strictSame(await save(), [{ title: TITLES[0] }, 200])
    await check(t, 'ticket')
  })

  await t.test('when someone else got there first, nothing typed is lost', async (t) => {
    await field('Description').fill('Mine')
    await theirs({ description: 'Theirs' })
    await see('Someone else changed this to: Theirs')
    t.strictSame(await save(), [{ description: 'Mine' }, 412])
    await see('Someone else changed this first')
    await check(t, 'conflict')
    t.strictSame([await save(), (await stored()).description], [[{ description: 'Mine' }, 200], 'Mine'])

    await field('Description').fill('Mine again')
    await theirs({ description: 'Theirs again' })
    await press('Use theirs')
    t.equal(await field('Description').inputValue(), 'Theirs again')
  })

  await t.test('nor when the session ends, or the page is loaded again', async (t) => {
    await field('Description').fill('Typed before the end')
    await field('Body').fill('Half a comm')
    await admin.rest('PATCH', `/api/users/${ann.user.id}`, { password: ann.password })
    const dialog = page.getByRole('dialog', { name: 'Your session has ended' })
    await dialog.waitFor()
    await check(t, 'session-ended')
    await logIn(ann, dialog)
    await dialog.waitFor({ state: 'hidden' })
    await page.reload()
    t.equal(await field('Body').inputValue(), 'Half a comm')
    t.strictSame(await save(), [{ description: 'Typed before the end' }, 200])
  })

  await t.test('a create whose answer was lost is not made twice, also after a reload', async (t) => {
    await page.route('**/api/comments', async (route) => route.fetch().then(() => route.abort()), {
      times: 1,
    })
    await press('Add comment')
    await see('The service gave no answer')
    await page.reload()
    await press('Add comment')
    await see('Comment created')
    t.equal((await ben.rest('GET', '/api/comments')).body.length, 3)
  })

  await t.test('the list searches, filters, sorts and pages, all in the URL, and is live', async (t) => {
    await follow('Tickets', navigation)
    await listed(TITLES[0], 1)
    for (let n = 1; n < 45; n += 1) {
      await createTicket(n % 2 ? ben : admin, {
        title: n > 37 ? TITLES[n - 37] : `Ticket ${n}`,
        status: ['OPEN', 'IN_PROGRESS', 'CLOSED'][n % 3],
        assigneeId: n % 4 ? [ann, ben][n % 2].user.id : null,
        labels: [['network'], ['billing', 'urgent'], [], ['hardware']][n % 4],
        dueAt: n % 5 ? new Date(Date.UTC(2032, 0, 50 - n)) : null,
      })
    }
    await see('45 tickets')
    await listed(TITLES[7], 20)
    await page.getByRole('cell', { name: 'Support desk' }).first().waitFor()
    await check(t, 'list')

    const sendPage = await hold(/api\/tickets\?.*after=/)
    await page.getByRole('link', { name: 'Next' }).dblclick()
    sendPage()
    await listed('Ticket 24', 20)
    await page.unrouteAll({ behavior: 'wait' })
    t.equal(
      await page.getByText(/^Page \d/).textContent(),
      'Page 2',
      'Next waits for the page it goes on from',
    )
    await follow('Next')
    await listed('Ticket 4', 5)
    await page.reload()
    await follow('Previous')
    await listed('Ticket 24', 20)

    await press('Due')
    await listed(TITLES[0], 20)
    await field('Search').fill('tick')
    await see('37 tickets')
    await press('Filters')
    await field('Status').selectOption('CLOSED')
    await pick('Assignee', 'Facilities')
    await field('Due from').fill('2032-01-25')
    await listed('Ticket 23', 3)
    await see('3 tickets')
    await check(t, 'filters')
    await page.goto(page.url())
    await listed('Ticket 23', 3)
    t.strictSame([await field('Search').inputValue(), await field('Sort').inputValue()], ['tick', 'dueAt'])
    await page.goBack()
    await see('6 tickets')
    await field('Search').fill('nothing like it')
    await follow('Show all tickets')
    await see('45 tickets')

    await page.goto(`${url}/console/tickets?status=LOST`)
    t.match(
      await page.getByRole('alert').textContent(),
      /Status: Choose one of the options.*Request [0-9a-f-]{36}.*Show all tickets/,
    )
  })

  await t.test("another's ticket is read-only, by keyboard and on a phone", async (t) => {
    await page.setViewportSize(NARROW)
    await page.goto(`${url}/console/users`)
    await press('Menu')
    await follow('Tickets')
    await listed(TITLES[7], 20)
    for (let tabs = 0; tabs < 20 && (await page.locator(':focus').textContent()) !== TITLES[7]; tabs += 1)
      await page.keyboard.press('Tab')
    await page.keyboard.press('Enter')
    await see('You can read this ticket, and not change it')
    t.equal(await page.getByRole('button', { name: /Delete|Save/ }).count(), 0)
    await check(t, 'read-only')
    await page.setViewportSize(WIDE)
  })

  await t.test('a delete asks first, and says what goes with it', async (t) => {
    // The assignee's name comes after the focus, and typing must still replace it.
    const sendNames = await hold(/id_in=/)
    await visit(admin, `/tickets/${ticket.id}`)
    await field('Assignee').focus()
    sendNames()
    await until(() => field('Assignee').inputValue())
    await page.unrouteAll({ behavior: 'wait' })
    await page.keyboard.type('operat')
    t.equal(await field('Assignee').inputValue(), 'operat')
    await page.getByRole('option', { name: 'Operations', selected: true }).waitFor()
    await check(t, 'picker')
    await page.keyboard.press('Enter')
    await see('Not saved yet')
    t.strictSame(await save(), [{ assigneeId: admin.user.id }, 200])

    await field('Assignee').click()
    await page.getByRole('option', { name: 'Operations', selected: true }).waitFor()
    t.notMatch(await page.getByRole('option').first().innerText(), 'Operations', 'it is not the first')
    await page.keyboard.press('Enter')
    await page.getByRole('listbox').waitFor({ state: 'hidden' })
    t.equal(await field('Assignee').inputValue(), 'Operations', 'a click and Enter keep the choice')

    await press('Delete')
    await see('Its comments are deleted with it. You can see 3 comments.')
    await check(t, 'delete')
    await page.keyboard.press('Enter')
    await page.getByRole('dialog').waitFor({ state: 'hidden' })
    await press('Delete')
    await press('Delete', page.getByRole('dialog'))
    await see('44 tickets')
    t.strictSame((await ben.rest('GET', '/api/comments')).body, [])
    await page.goto(`${url}/console/tickets/${ticket.id}`)
    await see('This ticket has been deleted')

    const { id } = await createTicket(ben)
    await page.goto(`${url}/console/tickets/${id}`)
    await field('Title').fill('Still typing')
    await ben.rest('DELETE', `/api/tickets/${id}`)
    await see('This ticket has been deleted')
    t.equal(await page.getByRole('button', { name: 'Delete' }).count(), 0, 'deleted by another')
    await press('Save')
    await see('Not saved, as the record is gone')
    t.equal(await field('Title').inputValue(), 'Still typing')
  })
})
