import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import stock from '../../../examples/dist/stock.js'
import { needsBrowser } from '../../support/browser.js'
import { openConsole } from '../../support/console.js'

const greeting = async (app) =>
  app.operation({
    name: 'greet',
    method: 'GET',
    url: '/greetings/:who',
    input: { who: z.string(), times: z.int().default(1) },
    returns: z.string(),
    run: (_ctx, { who, times }) => ok(`Hello ${who} ${times}`),
  })

t.test("a program's operations are forms", needsBrowser, async (t) => {
  const { page, admin, field, press, follow, see, visit, check } = await openConsole(t, {
    plugins: [stock, greeting],
  })
  const { id } = (await admin.rest('POST', '/api/products', { name: 'Bolt', stock: 10 })).body
  await visit(admin, `/products/${id}`)
  await press('Take stock')
  const dialog = page.getByRole('dialog')
  const take = async (count) => {
    await dialog.getByLabel('Count').fill(count)
    await dialog.getByRole('button', { name: 'Take stock' }).click()
  }
  await take('11')
  await see('Only 10 left')
  await dialog.getByLabel('Count').fill('3')
  await page.reload()
  await press('Take stock')
  t.equal(await dialog.getByLabel('Count').inputValue(), '3', 'it outlasts a reload')
  await dialog.getByLabel('Count').press('Enter')
  await see('Left\\s*7', dialog)
  await page.keyboard.press('Enter')
  await check(t, 'operation')
  await press('Close')
  await page.waitForFunction('[...document.querySelectorAll("input")].some(({ value }) => value === "7")')

  await follow('Greet')
  await field('Who').fill('<b>a/b?</b>')
  await press('Greet')
  await see('Hello <b>a/b[?]</b> 1')
  t.equal((await admin.rest('GET', `/api/products/${id}`)).body.stock, 7)
})
