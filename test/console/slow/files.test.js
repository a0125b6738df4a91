import t from 'tap'
import documents from '../../fixtures/documents.js'
import { createTicket, until } from '../../support/app.js'
import { needsBrowser } from '../../support/browser.js'
import { openConsole } from '../../support/console.js'
import { picture, upload } from '../../support/files.js'

t.test('files', needsBrowser, async (t) => {
  const { page, url, member, other, visit, field, press, see, check } = await openConsole(t, {
    plugins: [documents],
  })
  const png = await picture(600, 400).png().toBuffer()
  const asFile = (name, buffer = Buffer.from('Text')) => ({
    name,
    mimeType: 'application/octet-stream',
    buffer,
  })
  const names = async () =>
    (await member.rest('GET', '/api/tickets')).body[0].attachments.map(({ name }) => name)
  const listed = (name) => page.getByRole('button', { name: `Remove ${name}` }).waitFor()
  const previewWidth = async () =>
    (
      await page.waitForFunction(() => globalThis.document.querySelector('.file img')?.naturalWidth)
    ).jsonValue()
  const give = (how, label, name) =>
    field(label).evaluate(
      (target, [how, name]) => {
        const data = new globalThis.DataTransfer()
        data.items.add(new File(['Text'], name))
        const Kind = how === 'paste' ? globalThis.ClipboardEvent : globalThis.DragEvent
        target.dispatchEvent(
          new Kind(how, { bubbles: true, cancelable: true, clipboardData: data, dataTransfer: data }),
        )
      },
      [how, name],
    )

  await t.test('they are chosen, dropped or pasted, and saved with the record', async (t) => {
    await visit(member, '/tickets/new')
    await field('Title').fill('Printer')
    await field('Attachments').setInputFiles([asFile('screen.png', png), asFile('<b>log.txt')])
    await give('drop', 'Description', 'dropped.txt')
    await give('paste', 'Description', 'pasted.txt')
    await listed('pasted.txt')
    t.equal(await previewWidth(), 600)
    await press('Remove dropped.txt')
    await check(t, 'files-new')
    await page.reload()
    await press('Create')
    await see('Ticket created')
    t.strictSame(await names(), ['screen.png', '<b>log.txt', 'pasted.txt'])
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.getByRole('link', { name: '<b>log.txt' }).click(),
    ])
    t.match(download.suggestedFilename(), /log\.txt$/)
  })

  await t.test('a save waits for an upload, which can be cancelled', async (t) => {
    let release
    const held = new Promise((resolve) => (release = resolve))
    await page.route('**/files?*', (route) => held.then(() => route.continue()).catch(() => {}))
    await press('Remove pasted.txt')
    await field('Attachments').setInputFiles([asFile('slow.txt'), asFile('unwanted.txt')])
    await page.getByRole('progressbar').first().waitFor()
    await press('Save')
    await check(t, 'files-progress')
    t.equal((await names()).at(-1), 'pasted.txt')
    await press('Cancel unwanted.txt')
    release()
    await listed('slow.txt')
    await press('Save')
    await see('Saved')
    t.strictSame(await names(), ['screen.png', '<b>log.txt', 'slow.txt'])
  })

  await t.test('what is discarded is deleted', async (t) => {
    await field('Attachments').setInputFiles(asFile('mistake.txt'))
    await listed('mistake.txt')
    await press('Discard')
    const waiting = async () => (await member.rest('GET', '/api/tickets/files')).body
    t.ok(await until(async () => (await waiting()).length === 0))
  })

  await t.test('two people add one each, and both are kept', async (t) => {
    const { id } = await createTicket(member, { assigneeId: other.user.id })
    await visit(member, `/tickets/${id}`)
    await field('Attachments').setInputFiles(asFile('mine.txt'))
    await listed('mine.txt')
    const theirs = await upload(other, '/api/tickets', 'attachments', 'x', 'theirs.txt')
    await other.rest('PATCH', `/api/tickets/${id}`, { attachments: [theirs] })
    await press('Keep both')
    await press('Save')
    await see('Saved')
    t.strictSame(await names(), ['theirs.txt', 'mine.txt'])
  })

  await t.test('a refusal names its file, and a preview has a declared width', async (t) => {
    await visit(member, '/papers/new')
    await field('Photo').setInputFiles(asFile('fake.png'))
    await see('fake.png was not added.*text/plain')
    await field('Parts').setInputFiles(asFile('large.bin', Buffer.alloc(1001)))
    await see('large.bin was not added.*1 kB')
    await check(t, 'files-refused')
    await give('drop', 'Audit', 'audit.txt')
    await field('Photo').setInputFiles(asFile('real.png', png))
    await listed('real.png')
    await listed('audit.txt')
    await press('Create')
    await see('Paper created')
    await visit(member, '/papers')
    t.equal(await previewWidth(), 400)
    await check(t, 'files-list')
  })

  await t.test('a pasted token shows previews too', async (t) => {
    await page.context().clearCookies()
    await page.evaluate((token) => sessionStorage.setItem(' token', token), member.token)
    await page.goto(`${url}/console/papers`)
    t.equal(await previewWidth(), 400)
  })

  await t.test('an SVG does not run where its link is opened', async (t) => {
    const svg = '<svg xmlns="http://www.w3.org/2000/svg"><script>localStorage.ran = 1</script></svg>'
    const { attachments } = await createTicket(member, {
      attachments: [await upload(member, '/api/tickets', 'attachments', svg, 'a.svg')],
    })
    await visit(member, '/tickets')
    await t.rejects(page.goto(url + attachments[0].url), /Download is starting|ERR_ABORTED/)
    t.equal(await page.evaluate('localStorage.ran'), undefined)
  })
})
