import t from 'tap'
import sales, { Customer, Invoice } from '../../../examples/dist/sales.js'
import { times, until } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { openConsole } from '../../support/console.js'

t.test('conditions, columns and a chart', needsBrowser, async (t) => {
  const { app, page, admin, field, type, press, see, sent, visit, check } = await openConsole(t, {
    plugins: [sales],
  })
  const add = async (entity, values) => (await app.service(entity).create(app.systemCtx(), values)).value.id
  const countries = ['Brazil', 'Chile', 'Norway']
  const customers = await times(3, (n) =>
    add(Customer, { name: `Shop ${n}`, country: countries[n], sellerId: null }),
  )
  await times(12, (n) =>
    add(Invoice, {
      customerId: customers[n % 3],
      state: ['paid', 'paid', 'open', 'void'][n % 4],
      city: ['Rio', 'Arica'][n % 2],
      total: `${n}.10`,
      sentAt: new Date(Date.UTC(2024, n % 5, 15)),
    }),
  )
  await visit(admin, '/invoices')
  const toggleFilters = () => page.getByRole('button', { name: /^Filters/ }).click()
  await toggleFilters()
  await field('Add a condition').selectOption('Customer: Country')
  await type('Customer: Country', 'Brazil')
  await see('^4 invoices')
  await field('Add a condition').selectOption('State is not')
  await field('State is not').selectOption('Paid')
  await see('^2 invoices')
  await field('Match').selectOption('Match any of these')
  await see('^8 invoices')
  await field('Sort').selectOption('City, ascending')
  await field('Then by').selectOption('Total, descending')
  await until(async () =>
    (await page.locator('td[data-label=Total]').allTextContents())
      .join()
      .startsWith('11.10,9.10,7.10,3.10,10.10'),
  )
  await check(t, 'conditions')

  await press('Columns')
  await field('Version', page.getByRole('group', { name: 'Columns' })).check()
  await field('Sent', page.getByRole('group', { name: 'Columns' })).uncheck()
  await toggleFilters()
  await check(t, 'columns')
  await page.reload()
  await see('^8 invoices')
  await page.locator('td').first().waitFor()
  t.match((await page.locator('th').allTextContents()).join(), /^(?!.*Sent).*Version/)

  await press('Remove State is not')
  await toggleFilters()
  await press('Chart')
  await field('Figure').selectOption('Sum of total')
  const bars = async () => (await page.locator('.bars > div').allTextContents()).join()
  await until(async () => (await bars()) === 'Paid9.20,Open6.10,Void3.10')
  await field('Group by').selectOption('Sent (month)')
  await until(async () => (await bars()).startsWith('2024-010.10,2024-026.10'))
  await check(t, 'chart')

  await page.locator('td.first a').first().click()
  await field('Total').fill('12345678901234567,5')
  const [request] = await Promise.all([sent('PATCH'), press('Save')])
  t.equal((await (await request.response()).json()).total, '12345678901234567.50')
})
