import { setTimeout as sleep } from 'node:timers/promises'
import { defineEntity, reference, resource } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import { createTicket, times, until } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { NARROW, openConsole, plugins, WIDE } from '../../support/console.js'

const Part = defineEntity({
  name: 'Part',
  fields: {
    name: z.string(),
    parentId: reference('Part').optional(),
    isBig: z.boolean().default(false),
    grade: z.enum(['PLAIN', 'HAND_MADE', 'GOLD_PLATED']).default('PLAIN'),
    crane: z.string().optional(),
  },
  filters: ['parentId'],
  writable: {
    grade: (_user, _part, { value }) => value !== 'GOLD_PLATED',
    crane: (_user, { isBig }) => isBig,
  },
  access: { read: 'user', create: 'user', update: 'user', delete: 'user' },
})

t.test('what is typed', needsBrowser, async (t) => {
  const duet = await openConsole(t, { plugins: [...plugins, resource(Part)] })
  const { page, member, admin, login, field, type, press, follow, see, sent, visit, check } = duet
  const other = await duet.anotherBrowser()
  const stored = async ({ id }) => (await admin.rest('GET', `/api/tickets/${id}`)).body
  const change = ({ id }, values) => admin.rest('PATCH', `/api/tickets/${id}`, values)
  const holds = (label, value) => until(async () => (await field(label).inputValue()) === value, 15_000)
  const save = async (window = duet) => {
    const [request] = await Promise.all([window.sent('PATCH'), window.press('Save')])
    return (await request.response()).status()
  }
  async function open(values) {
    const ticket = await createTicket(admin, { assigneeId: member.user.id, ...values })
    await visit(member, `/tickets/${ticket.id}`)
    return ticket
  }

  await t.test('the URL never writes over newer keys, and Back still wins', async (t) => {
    await createTicket(member, { title: 'printer trouble', labels: ['a b'], dueAt: '2031-03-04T12:00:00Z' })
    await visit(member, '/tickets')
    await field('Search').click()
    // Around the pause after which the URL follows.
    for (const [place, key] of [...'printer trouble'].entries()) {
      await page.keyboard.type(key)
      await sleep([150, 245, 252, 258, 265, 400][place % 6])
    }
    await press('Filters')
    await type('Labels', 'a b', 255)
    await field('Due from').focus()
    await page.keyboard.type('03032031', { delay: 255 })
    await page.waitForURL(/search=printer\+trouble&labels=a\+b&dueAt_gte=2031-03-02T18/)
    await see('^1 ticket$')
    t.strictSame(
      await Promise.all(['Search', 'Labels', 'Due from'].map((label) => field(label).inputValue())),
      ['printer trouble', 'a b', '2031-03-03'],
    )
    await follow('Clear')
    await holds('Search', '')
    await page.goBack()
    await holds('Search', 'printer trouble')
  })

  await t.test('text that can no longer be saved stays, to be copied', async (t) => {
    const ticket = await open()
    await type('Description', 'Half a thought')
    await change(ticket, { assigneeId: admin.user.id })
    await see('cannot be saved')
    await check(t, 'unsaved')
    await page.reload()
    t.equal(await field('Description, as you typed it').inputValue(), 'Half a thought')
    await admin.rest('DELETE', `/api/tickets/${ticket.id}`)
    await page.reload()
    await see('has been deleted')
    await press('Discard it')
    t.notMatch(await page.evaluate('JSON.stringify(sessionStorage)'), 'Half')
  })

  for (const isAway of [false, true])
    await t.test(
      `a choice that another made and took back is over, ${isAway ? 'unseen' : 'seen'}`,
      async (t) => {
        const ticket = await open()
        await field('Status').selectOption('Closed')
        if (isAway) await follow('Comments', page.getByRole('navigation'))
        await other.visit(admin, `/tickets/${ticket.id}`)
        for (const status of ['Closed', 'Open']) {
          await other.field('Status').selectOption(status)
          await save(other)
          if (!isAway) await page.getByText('Not saved yet').waitFor({ state: 'hidden' })
        }
        if (isAway) await page.goBack()
        await page.reload()
        await type('Title', '!')
        t.equal(await page.getByText('Choose it again').count(), Number(isAway))
        t.equal(await save(), 200)
        t.match(await stored(ticket), { status: 'OPEN', title: /!/ })
      },
    )

  await t.test('half a date never clears the stored one', async (t) => {
    const ticket = await open({ dueAt: '2031-03-04T12:00:00.000Z' })
    await field('Due').press('Backspace')
    await type('Title', '!')
    await page.reload()
    await save()
    t.equal((await stored(ticket)).dueAt, ticket.dueAt)
    await field('Due').focus()
    for (let part = 0; part < 7; part += 1)
      for (const key of ['Backspace', 'ArrowRight']) await page.keyboard.press(key, { delay: 30 })
    await save()
    t.equal((await stored(ticket)).dueAt, null, 'and an empty one does')
  })

  await t.test('two new labels can both be kept', async (t) => {
    const ticket = await open({ labels: ['old'] })
    await type('Labels', 'mine\n')
    await change(ticket, { labels: ['old', 'theirs'] })
    await see('Keep both')
    await check(t, 'keep-both')
    await press('Keep both')
    t.equal(await save(), 200)
    t.strictSame((await stored(ticket)).labels, ['old', 'theirs', 'mine'])
  })

  await t.test('a save shows its answer, though the next read fails', async (t) => {
    const ticket = await open({ title: 'Old' })
    await type('Title', ' and new ')
    await page.route(`**/api/tickets/${ticket.id}`, (route) =>
      route.request().method() === 'GET' ? route.abort() : route.fallback(),
    )
    await save()
    await see('The service gave no answer')
    t.strictSame(
      [await field('Title').inputValue(), await page.locator('h1').textContent()],
      ['Old and new', 'Old and new'],
    )
    await type('Title', '!')
    t.equal(await save(), 200, 'the next save names the new version')
    await page.unrouteAll({ behavior: 'wait' })
  })

  await t.test('a label without Enter is saved, and so is one that is there already', async (t) => {
    await page.setViewportSize(NARROW)
    await visit(member, '/tickets/new')
    await type('Title', 'Wraps')
    await type('Labels', 'a\nb\na\n')
    await page.keyboard.type('one that makes its box wrap', { delay: 30 })
    const [request] = await Promise.all([sent('POST'), press('Create')])
    t.strictSame(request.postDataJSON().labels, ['a', 'b', 'a', 'one that makes its box wrap'])
    await page.getByRole('heading', { name: 'Wraps' }).waitFor()
    await page.setViewportSize(WIDE)
  })

  await t.test('a picker tells users apart, and Enter in an empty one is nobody', async (t) => {
    const twins = [await login('MEMBER', { name: 'Twin' }), await login('MEMBER', { name: 'Twin' })]
    await admin.rest('PATCH', `/api/users/${twins[1].user.id}`, { disabled: true })
    const ticket = await createTicket(member, { assigneeId: admin.user.id })
    await visit(member, `/tickets/${ticket.id}`)
    await holds('Assignee', admin.user.name)
    await field('Assignee').focus()
    await page.keyboard.type('twin', { delay: 100 })
    await until(async () => (await page.getByRole('listbox').getByRole('option').count()) === 2)
    t.match(await page.getByRole('listbox').getByRole('option').allTextContents(), [
      RegExp(`^Twin\\s+#${twins[0].user.id.slice(-6)}, since`),
      RegExp(`^Twin Disabled #${twins[1].user.id.slice(-6)}`),
    ])
    await check(t, 'twins')
    for (let key = 0; key < 4; key += 1) await page.keyboard.press('Backspace', { delay: 100 })
    await page.keyboard.press('Enter')
    await save()
    t.equal((await stored(ticket)).assigneeId, null)
  })

  await t.test('a value arrives as it was typed, or gets a message', async (t) => {
    await visit(member, '/products/new')
    await type('Name', 'Oak')
    for (const [typed, message] of [
      ['1,500', 'without a mark for thousands'],
      ['0.12345678901234567891', 'cannot be stored exactly'],
    ]) {
      await type('Price', typed, 30)
      await press('Create')
      await see(message)
      await field('Price').clear()
    }
    await type('Price', '1,5')
    await type('Stock', '1,5')
    await type('Contact', 'a@müller.de')
    const [request] = await Promise.all([page.waitForRequest('**/api/products'), press('Create')])
    t.has(request.postDataJSON(), { price: 1.5, contact: 'a@müller.de' })
    await see('This must be a whole number')
    await see('Write an email address')
  })

  await t.test('a form offers what its user may set, and a part of itself can be deleted', async (t) => {
    await visit(member, '/parts/new')
    await type('Name', 'Root')
    t.strictSame(await field('Grade').locator('option').allTextContents(), ['Plain', 'Hand made'])
    t.equal(await field('Crane').count(), 0)
    await field('Is big').check()
    await type('Crane', 'tall')
    await press('Create')
    await page.getByRole('heading', { name: 'Root' }).waitFor()
    const id = page.url().split('/').at(-1)
    await member.rest('PATCH', `/api/parts/${id}`, { parentId: id })
    await page.reload()
    await press('Delete')
    await see('You can see none')
    await press('Delete', page.getByRole('dialog'))
    await see('No parts yet')
  })

  await t.test('every comment can be read on its ticket, and none is blank', async (t) => {
    const { id } = await createTicket(member)
    const body = `${'The first one is long. '.repeat(30)}It ends here.`
    await member.rest('POST', '/api/comments', { ticketId: id, body })
    await times(22, (n) => member.rest('POST', '/api/comments', { ticketId: id, body: `Comment ${n}` }))
    await visit(member, `/tickets/${id}`)
    await type('Body', '  ')
    await press('Add comment')
    await see('This needs more than spaces')
    await press('Show older comments')
    await see('It ends here')
    t.equal(await page.locator('.entries').first().locator('> li').count(), 23)
  })

  await t.test('what is typed while a record is being made stays with that record', async (t) => {
    let letThrough
    const held = new Promise((resolve) => (letThrough = resolve))
    await visit(member, '/tickets/new')
    await page.route('**/api/tickets', (route) => held.then(() => route.continue()), { times: 1 })
    await type('Title', 'Slow link')
    await press('Create')
    await type('Description', 'meanwhile')
    letThrough()
    await page.getByRole('heading', { name: 'Slow link' }).waitFor()
    t.equal(await field('Description').inputValue(), 'meanwhile')
    await page.goto(page.url().replace(/\w+$/, 'new'))
    t.equal(await field('Description').inputValue(), '')
  })

  await t.test('Back returns to the same place in a list', async (t) => {
    await times(20, (n) => createTicket(member, { title: `Row ${n}` }))
    await page.setViewportSize(NARROW)
    await visit(member, '/tickets')
    const row = page.locator('td.first a').nth(15)
    await row.scrollIntoViewIfNeeded()
    const place = await page.evaluate('scrollY')
    t.ok(place > 500)
    for (const goBack of [() => page.goBack(), () => page.locator('a.back').click()]) {
      await row.click({ delay: 90 })
      await field('Title').waitFor()
      t.equal(await page.evaluate('scrollY'), 0)
      await goBack()
      await until(async () => Math.abs((await page.evaluate('scrollY')) - place) < 2, 15_000)
    }
  })
})
