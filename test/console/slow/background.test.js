import t from 'tap'
import { z } from 'zod'
import { createTicket, until } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { openConsole } from '../../support/console.js'
import { startReceiver } from '../../support/receiver.js'

t.test('jobs, webhooks and history', needsBrowser, async (t) => {
  let [report, isBroken] = [undefined, true]
  async function reporting(app) {
    const run = () => (isBroken ? Promise.reject(new Error('The <b>printer</b> is on fire')) : undefined)
    report = app.job({ name: 'report', input: z.object({ month: z.string() }), attempts: 1, run })
  }
  const { app, page, member, admin, visit, field, type, press, see, check, follow } = await openConsole(t, {
    plugins: [reporting],
    webhookAllow: ['127.0.0.1'],
  })
  const dialog = page.getByRole('dialog')

  await t.test('a failed job shows its cause, and can be retried', async (t) => {
    await report.enqueue(app.systemCtx(), { month: '2031-02' })
    await visit(admin, '/-/jobs?state=failed')
    await see('printer</b> is on fire')
    await check(t, 'jobs')
    await follow('report')
    await see('2031-02')
    await check(t, 'job')
    await follow('Log line')
    await page.getByRole('heading', { name: 'Job report' }).waitFor()
    await page.goBack()
    isBroken = false
    await press('Retry')
    await see('^Done$')
  })

  await t.test('a webhook is made, and a request leads to its delivery', async (t) => {
    const receiver = await startReceiver(t, ({ type }) => (type === 'ticket.created' ? 200 : 503))
    await visit(admin, '/-/webhooks')
    await press('New webhook')
    await type('URL', receiver.url, 10)
    await field('ticket.*').check()
    await check(t, 'webhook-new')
    await press('Create webhook')
    await see('whsec_')
    await press('Done')
    const { id } = await createTicket(member, { title: 'Lamp' })
    const { headers } = await member.rest('PATCH', `/api/tickets/${id}`, { status: 'CLOSED' })
    await until(() => receiver.deliveries.length >= 2)
    await follow(receiver.url)
    await see('answered 503')
    await press('Switch off')
    await see('An admin has switched it off')
    await check(t, 'webhook')
    await visit(admin, `/-/requests/${headers['x-request-id']}`)
    await see('Webhook: ticket.updated')
    await see('Lamp')
    await check(t, 'request-effects')
  })

  await t.test('a record goes back to a version, and comes back after a delete', async (t) => {
    const { id } = await createTicket(member, { title: 'Desk', labels: ['office'] })
    await admin.rest('PATCH', `/api/tickets/${id}`, {
      title: 'Standing desk',
      status: 'IN_PROGRESS',
      assigneeId: admin.user.id,
    })
    await visit(member, `/tickets/${id}`)
    await page.locator('del').getByText('Desk').waitFor()
    await check(t, 'history')
    await press('Restore version 1')
    await press('Restore', dialog)
    await see('version 3')
    t.equal(await field('Title').inputValue(), 'Desk')
    await press('Delete')
    await press('Delete', dialog)
    await follow('Deleted')
    await see('Desk')
    await check(t, 'deleted')
    await follow('Desk')
    await see('version 4')
    await check(t, 'deleted-record')
    await press('Bring it back')
    await see('Brought back')
    t.match((await member.rest('GET', `/api/tickets/${id}`)).body, { title: 'Desk', version: 5 })
  })
})
