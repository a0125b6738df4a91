import { defineEntity, defineUser, reference, resource } from 'fastify-duet'
import fp from 'fastify-plugin'
import t from 'tap'
import { z } from 'zod'
import { times, until } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { openConsole } from '../../support/console.js'

t.test('an entity with every kind of field', needsBrowser, async (t) => {
  const { page, member, admin, field, press, follow, see, pick, sent, visit, check } = await openConsole(t)
  const maker = async (name) => (await member.rest('POST', '/api/makers', { name })).body.id
  const [oldest, acme] = [await maker('Ébéniste & Co'), await maker('Acme')]
  await times(210, (n) => maker(`Maker ${n}`))
  const group = (name) => page.getByRole('group', { name, exact: true })
  const submit = async (method, button) =>
    (await Promise.all([sent(method), press(button)]))[0].postDataJSON()
  const issueOf = async (input) =>
    page.locator(`#${await input.getAttribute('aria-describedby')}`).textContent()
  let product

  await t.test('each has a fitting input, and its issues beside it', async (t) => {
    await visit(member, '/products/new')
    const types = {
      Featured: 'checkbox',
      Homepage: 'url',
      'Launch day': 'date',
      Launch: 'datetime-local',
    }
    for (const [label, type] of Object.entries(types)) t.equal(await field(label).getAttribute('type'), type)
    for (const [label, mode] of Object.entries({ Price: 'decimal', Contact: 'email' }))
      t.equal(await field(label).getAttribute('inputmode'), mode)
    for (const label of ['Cost', 'Views', 'Gross', 'Margin']) t.equal(await field(label).count(), 0, label)

    await field('Name').fill('Oak table')
    await field('Anything').fill('{ broken')
    await press('Create')
    await until(async () => /This is not JSON/.test(await issueOf(field('Anything'))))
    await field('Anything').fill('{"text": "12345678901234567890", "id": 1234567890123456789}')
    await press('Create')
    await until(async () =>
      /^1234567890123456789 cannot be stored exactly/.test(await issueOf(field('Anything'))),
    )
    await field('Anything').fill('[1, {"a": null}]')
    await field('Contact').fill('nobody')
    await field('Tags').fill('far too long a tag')
    await press('Add', group('Box'))
    await field('Width').fill('-1')
    await press('Add an item', group('Variants'))
    await field('Code').fill('x')
    await press('Create')
    await see('Correct what is marked')
    for (const label of ['Price', 'Contact', 'Tags', 'Width', 'Code'])
      t.not(await issueOf(field(label)), '', label)
    await check(t, 'every-field')
  })

  await t.test('each value arrives as it was meant', async (t) => {
    const typed = {
      Price: '12.5',
      Stock: '0',
      Contact: 'sales@example.com',
      Homepage: 'https://example.com/',
      'Launch day': '2031-02-03',
      Launch: '2031-02-03T10:00',
      Checked: '1969-12-31T05:30',
      Notes: 'one\ntwo',
      Width: '2',
      Code: 'xl',
      Specs: '{"kg": 3}',
      'Access code': 'hush',
    }
    for (const [label, text] of Object.entries(typed)) await field(label).fill(text)
    await field('State').selectOption('live')
    await field('Organic').selectOption('No')
    for (const label of ['Featured', 'Web', 'Fragile']) await field(label).check()
    await press('Remove', page.locator('.chips-input').first())
    await field('Tags').fill('oak, solid')
    await field('Maker').fill('ebeniste')
    await page.getByRole('option', { name: 'Ébéniste & Co' }).click()
    await pick('Suppliers', 'Acme')
    await press('Add an item', group('Sizes'))
    await field('Item 1', group('Sizes')).fill('40')
    t.notMatch(
      await page.evaluate('JSON.stringify(sessionStorage)'),
      'hush',
      'what is never shown is not kept either',
    )
    t.strictSame(await submit('POST', 'Create'), {
      name: 'Oak table',
      state: 'live',
      price: 12.5,
      stock: 0,
      makerId: oldest,
      featured: true,
      organic: false,
      contact: 'sales@example.com',
      homepage: 'https://example.com/',
      launchDay: '2031-02-03',
      launchAt: '2031-02-03T04:30:00.000Z',
      checkedAt: '1969-12-31T00:00:00.000Z',
      notes: 'one\ntwo',
      tags: ['oak, solid'],
      channels: ['web'],
      supplierIds: [acme],
      sizes: [40],
      box: { width: 2, fragile: true },
      variants: [{ code: 'xl', extra: 0 }],
      specs: { kg: 3 },
      anything: [1, { a: null }],
      accessCode: 'hush',
    })
    await see('Product created')
    product = (await member.rest('GET', '/api/products')).body[0]
  })

  await t.test('an edit leaves alone what was not touched, and can clear a value', async (t) => {
    await member.rest('PATCH', `/api/products/${product.id}`, {
      launchAt: '2031-02-03T04:30:07.123Z',
      notes: 'a\r\nb',
    })
    await until(async () => (await field('Notes').inputValue()) === 'a\nb')
    for (const label of ['Sku', 'Margin']) t.equal(await field(label).count(), 0, `${label} is only shown`)
    await see(product.sku)
    await field('Stock').fill('')
    await field('Maker').fill('')
    await press('Remove', group('Box'))
    await field('Launch day').press('Backspace')
    await press('Save')
    t.ok(
      await field('Launch day').evaluate((input) => input === input.ownerDocument.activeElement),
      'half a date is not sent',
    )
    await field('Launch day').fill('2031-02-03')
    t.strictSame(await submit('PATCH', 'Save'), { stock: null, makerId: null, box: null })
    await see('Saved')
    t.equal(
      (await member.rest('GET', `/api/products/${product.id}`)).body.launchAt,
      '2031-02-03T04:30:07.123Z',
    )
  })

  await t.test('as an admin: a guarded field, the list, and what refers to a record', async (t) => {
    await visit(admin, `/products/${product.id}`)
    await field('Margin').fill('20')
    await pick('Maker', 'Acme')
    t.strictSame(await submit('PATCH', 'Save'), { makerId: acme, margin: 20 })
    await see('Saved')

    await visit(admin, '/products?featured=true&price_gte=12')
    await page.getByRole('cell', { name: 'Acme' }).waitFor()
    await check(t, 'products')
    await follow('Acme')
    await see('Oak table', page.getByRole('region', { name: 'Products 1', exact: true }))
    await see('Oak table', page.getByRole('region', { name: 'Products, as suppliers 1' }))
    await check(t, 'related')
    await press('Delete')
    const dialog = page.getByRole('dialog')
    await see('It cannot be deleted while any products refer to it. You can see 1 product.', dialog)
    await see('Any products that refer to it stay, without that reference.', dialog)
    t.strictSame(await dialog.getByRole('button').allTextContents(), ['Cancel'])

    await visit(admin, '/products/new')
    for (const [label, text] of Object.entries({ Name: 'Twin', Price: '1', Sku: product.sku }))
      await field(label).fill(text)
    await press('Create')
    await until(async () => /Another record has this sku/.test(await issueOf(field('Sku'))))
    await page.getByRole('alert').getByRole('link').click()
    await page.getByRole('heading', { name: 'CONFLICT' }).waitFor()
  })
})

const Plan = defineEntity({
  name: 'Plan',
  fields: {
    isbn: z.string().meta({ title: 'ISBN' }),
    at: z.iso.datetime({ precision: 0 }).optional(),
    shelf: z.object({ room: z.string(), row: z.int() }),
    steps: z.array(
      z.object({
        label: z.string(),
        doneAt: z
          .date()
          .nullable()
          .default(() => new Date()),
        hint: z.string().nullish(),
      }),
    ),
    watchers: z.array(z.string()).default([]),
    price: z.int().default(0),
    remark: z.string().default(''),
    ownerId: reference('User').optional(),
  },
  visible: { watchers: (user) => user.role === 'ADMIN' },
  writable: { price: (_user, { missing }) => missing.field },
  access: { read: 'user', create: (user) => user.role === 'ADMIN', update: 'user' },
})

t.test('unusual definitions, in an app with errors of its own form', needsBrowser, async (t) => {
  const ownErrors = async (app) =>
    app.formatErrors({ status: () => 409, body: () => ({ issues: [{ field: 'a' }] }) })
  const { page, member, admin, field, press, see, sent, visit } = await openConsole(t, {
    plugins: [fp(ownErrors), resource(Plan)],
    user: defineUser({
      fields: { nick: z.string().optional(), tier: z.int().default(1) },
      writable: { tier: () => false },
    }),
  })
  const steps = [
    { label: 'a', doneAt: null },
    { label: 'b', doneAt: null },
  ]
  const { id } = (
    await admin.rest('POST', '/api/plans', {
      isbn: '1',
      shelf: { room: 'a', row: 2 },
      steps,
      watchers: ['p'],
    })
  ).body
  const save = async () => (await Promise.all([sent('PATCH'), press('Save')]))[0].postDataJSON()

  await visit(member, `/plans/${id}`)
  await field('Room').fill('b')
  const isRequired = (label) => field(label).evaluate(({ required }) => required)
  t.strictSame([await isRequired('ISBN'), await isRequired('Remark')], [true, false])
  for (const label of ['Watchers', 'Price']) t.equal(await field(label).count(), 0, label)
  await admin.rest('PATCH', `/api/plans/${id}`, { shelf: { room: 'a', row: 7 } })
  await until(async () => (await field('Row').inputValue()) === '7')
  await field('Label').first().fill('c')
  await field('At').fill('2031-02-03T05:30')
  await field('Owner').fill('nobody of that name')
  await field('Owner').blur()
  await press('Save')
  await page.locator('[role=combobox]:focus').waitFor()
  await field('Owner').fill('test admin')
  await page.keyboard.press('Tab')
  await until(async () => (await field('Owner').inputValue()) === 'Test admin')
  t.strictSame(await save(), {
    at: '2031-02-03T00:00:00Z',
    shelf: { room: 'b', row: 7 },
    steps: [{ label: 'c', doneAt: null }, steps[1]],
    ownerId: admin.user.id,
  })
  await see('Saved')

  await field('ISBN').fill('mine')
  await admin.rest('PATCH', `/api/plans/${id}`, { isbn: 'theirs' })
  // The note moves the button, which would leave a press that is under way.
  await see('Someone else changed this to: theirs')
  await save()
  await see('Someone else changed this first')

  await visit(member, '/plans')
  await see('1 plan')
  t.equal(await page.getByRole('link', { name: 'New plan' }).count(), 0)
  await visit(member, '/-/account')
  await field('Nick').waitFor()
  t.strictSame([await field('Tier').count(), await page.getByText('Never shown').count()], [0, 0])
})
