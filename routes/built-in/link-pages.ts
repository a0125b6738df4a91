// The pages behind mailed links. They hold nothing of the request, and opening one spends no token, as mail
// scanners open links too. Their URLs are relative, for a service under a sub-path.
import type { FastifyInstance } from 'fastify'
import { DUET } from '../../src/core/request/keys.js'
import { LINKS } from '../../src/services/accounts/mail/links.js'

const STYLE = `
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
main { max-width: 22rem; margin: 12vh auto; padding: 0 1rem }
h1 { font-size: 1.5rem }
input, button { display: block; box-sizing: border-box; width: 100%; padding: .6rem; font: inherit; border-radius: .4rem }
input { margin-top: .25rem; border: 1px solid GrayText }
small { display: block; margin: .25rem 0 1rem }
button { border: 0; background: #2456c9; color: white; cursor: pointer }
button:disabled { opacity: .6 }
[role=alert] { color: light-dark(#b3261e, #ffb4ab) }`

const SCRIPT = `
const form = document.querySelector('form')
const button = form.querySelector('button')
const problem = document.querySelector('[role=alert]')
form.addEventListener('submit', async (event) => {
  event.preventDefault()
  button.disabled = true
  problem.textContent = ''
  const token = new URLSearchParams(location.search).get('token') ?? ''
  const body = JSON.stringify({ token, password: form.password.value })
  try {
    const answer = await fetch(form.action, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
    if (answer.ok) {
      form.hidden = true
      document.querySelector('#done').hidden = false
      document.querySelector('#done a').focus()
      return
    }
    const { issues, detail = 'That did not work. The link may have expired' } = await answer.json()
    problem.textContent = (issues?.[0].message ?? detail) + '. (Request ' + answer.headers.get('x-request-id') + ')'
  } catch {
    problem.textContent = 'The service gave no answer. Try again.'
  }
  button.disabled = false
})
button.disabled = false
`

const page = (title: string, action: string, button: string, done: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta name="referrer" content="strict-origin">
<link rel="icon" href="data:,">
<title>${title}</title>
<style>${STYLE}</style>
<main>
<h1>${title}</h1>
<noscript><p>This page needs JavaScript.</p></noscript>
<form method="post" action="../api/${action}/confirm">
<label>Password <input name="password" type="password" autocomplete="new-password" minlength="8" maxlength="256" aria-describedby="hint" required autofocus></label>
<small id="hint">At least 8 characters.</small>
<button disabled>${button}</button>
</form>
<p role="alert"></p>
<p id="done" hidden>${done} <a href="../">Continue</a></p>
</main>
<script src="link.js"></script>
</html>
`

export function addLinkPages(app: FastifyInstance): void {
  const { late, settings } = app[DUET]
  const serve = (url: string, type: string, text: string): void =>
    late.add(app, 'builtIn', {
      method: 'GET',
      url,
      config: { public: true },
      schema: { hide: true },
      handler: (_request, reply) =>
        reply.type(`text/${type}; charset=utf-8`).header('cache-control', 'no-store').send(text),
    })
  serve('/account/link.js', 'javascript', SCRIPT)
  serve(
    LINKS.reset.page,
    'html',
    page(
      'Choose a new password',
      'password-reset',
      'Set the password',
      'Your password is changed. Log in with the new one.',
    ),
  )
  if (settings.signUp)
    serve(
      LINKS.signUp.page,
      'html',
      page(
        'Finish signing up',
        'sign-up',
        'Create the account',
        'Your account is ready, and you are logged in.',
      ),
    )
}
