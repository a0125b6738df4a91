import t from 'tap'
import { needsBrowser, openPage } from '../../support/browser.js'
import { startWithMail } from '../../support/mail.js'

t.test('the pages finish the job in a browser', needsBrowser, async (t) => {
  const { publicUrl, ask, logsIn, assertNoSecretIsKept } = await startWithMail(t)
  const { page, problems, picture } = await openPage(t, { width: 390, height: 560 })
  const email = 'browser@example.com'
  const submit = async ({ link }, password) => {
    await page.goto(link)
    await page.getByLabel('Password').fill(password)
    await page.getByRole('button').click()
  }
  const mail = await ask('sign-up', { email, name: 'Browser' })
  await page.goto(mail.link)
  await picture('sign-up')
  await submit(mail, 'the first password')
  await page.getByText('Your account is ready').waitFor()
  t.match(await (await page.request.get(`${publicUrl}/api/me`)).json(), { email })
  await submit(await ask('password-reset', { email }), 'the second password')
  await page.getByText('Your password is changed').waitFor()
  t.ok(await logsIn(email, 'the second password'))
  t.strictSame(problems, [])
  await page.goto(mail.link)
  t.match(await page.getByRole('main').innerText(), /has been used.*Request [\w-]{36}/s)
  await picture('dead-link')
  await assertNoSecretIsKept(t, 1)
})
