import { readFileSync } from 'node:fs'
import t from 'tap'
import { createTicket, times } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { openConsole } from '../../support/console.js'

t.test('files and many rows', needsBrowser, async (t) => {
  const { page, member, admin, visit, field, press, see, check, follow } = await openConsole(t)
  const dialog = page.getByRole('dialog')
  const tickets = async (query = '') => (await member.rest('GET', `/api/tickets?${query}`)).body
  const choose = (text) =>
    field('A CSV or JSON Lines file').setInputFiles({
      name: 'tickets.csv',
      mimeType: 'text/csv',
      buffer: Buffer.from(text),
    })

  await t.test('an import shows what it found before it stores anything', async (t) => {
    await visit(member, '/tickets')
    await press('Import')
    await choose('Title;Due;<b>Team</b>\nPrinter;03/04/2027;IT\nDesk;;Office')
    await see('Unknown column')
    await check(t, 'import-faults')
    await press('Leave it out')
    await field('03/04/2024 is').selectOption('3 April')
    await see('2 new, 0 changed')
    await check(t, 'import-preview')
    t.strictSame(await tickets(), [])
    await press('Import 2 tickets')
    await see('Imported: 2 new')
    t.match(await tickets(), [{ title: 'Desk' }, { title: 'Printer', dueAt: '2027-04-02T18:30:00.000Z' }])
  })

  await t.test('an export is the list as filtered, and can come back changed', async (t) => {
    await visit(member, '/tickets?search=printer')
    const [download] = await Promise.all([page.waitForEvent('download'), press('Export')])
    const file = readFileSync(await download.path(), 'utf8')
    t.strictSame(
      [download.suggestedFilename(), file.includes('Printer'), file.includes('Desk')],
      ['tickets.csv', true, false],
    )
    await member.rest('PATCH', `/api/tickets/${(await tickets())[1].id}`, { description: 'Newer' })
    await press('Import')
    await choose(file.replace('Printer', 'Printer jam'))
    await see('changed since this row was exported')
    await field('Newer changes, and earlier rows').selectOption('Overwrite them')
    await see('0 new, 1 changed')
    await press('Import 1 ticket')
    await see('Imported')
    t.match(await tickets(), [{}, { title: 'Printer jam' }])
  })

  await t.test('rows of several pages change together, or not at all', async (t) => {
    const made = await times(25, (n) => createTicket(member, { title: `Chair ${n}` }))
    await visit(member, '/tickets?search=chair')
    await field('Select this page').check()
    await follow('Next')
    await see('Page 2')
    await see('20 selected')
    await press('Select all 25')
    await see('25 selected')
    await check(t, 'selection')
    await press('Change')
    await field('Status', dialog).selectOption('Closed')
    await check(t, 'change-many')
    await member.rest('DELETE', `/api/tickets/${made[3].id}`)
    await member.rest('PATCH', `/api/tickets/${made[5].id}`, { status: 'IN_PROGRESS' })
    await press('Change 25 tickets')
    await see('Chair 5: It has changed since you selected it')
    await press('Change 24 tickets')
    await see('23 tickets changed, and 1 had gone')
    t.equal((await tickets('status=CLOSED')).length, 23)

    await admin.rest('POST', '/api/makers', { name: "The admin's" })
    await member.rest('POST', '/api/makers', { name: 'Mine' })
    await visit(member, '/makers')
    await field('Select this page').check()
    await press('Delete')
    await press('Delete', dialog)
    await see("Nothing was changed. The admin's: You may not")
    await check(t, 'delete-many')
    await press('Cancel')
    await field("Select The admin's").uncheck()
    await press('Delete')
    await press('Delete', dialog)
    await see('1 maker deleted')
    t.equal((await member.rest('GET', '/api/makers')).body.length, 1)
  })
})
