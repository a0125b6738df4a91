// The pages behind mailed links. They hold nothing of the request, and opening one spends no token, as mail
// scanners open links too. Their URLs are relative, for a service under a sub-path.
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { ok } from 'neverthrow'
import { hasIssues } from '../../src/core/definition/validation.js'
import { attempt } from '../../src/core/errors/results.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { CTX, DUET } from '../../src/core/request/keys.js'
import { LINKS, type Purpose } from '../../src/services/accounts/mail/links.js'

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
    if (issues?.[0]?.code === 'invalid_token') return location.reload()
    problem.textContent = (issues?.[0].message ?? detail) + '. (Request ' + answer.headers.get('x-request-id') + ')'
  } catch {
    problem.textContent = 'The service gave no answer. Try again.'
  }
  button.disabled = false
})
button.disabled = false
`

const framed = (title: string, body: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta name="referrer" content="strict-origin">
<link rel="icon" href="data:,">
<title>${title}</title>
<style>${STYLE}</style>
<main>
<h1>${title}</h1>
${body}
</main>
</html>
`

const TEXTS = {
  reset: {
    title: 'Choose a new password',
    action: 'password-reset',
    button: 'Set the password',
    done: 'Your password is changed. Log in with the new one.',
    again: 'Ask for a new link',
  },
  signUp: {
    title: 'Finish signing up',
    action: 'sign-up',
    button: 'Create the account',
    done: 'Your account is ready, and you are logged in.',
    again: 'Sign up again',
  },
}

function formPage(purpose: Purpose): string {
  const { title, action, button, done } = TEXTS[purpose]
  return framed(
    title,
    `<noscript><p>This page needs JavaScript.</p></noscript>
<form method="post" action="../api/${action}/confirm">
<label>Password <input name="password" type="password" autocomplete="new-password" minlength="8" maxlength="256" aria-describedby="hint" required autofocus></label>
<small id="hint">At least 8 characters.</small>
<button disabled>${button}</button>
</form>
<p role="alert"></p>
<p id="done" hidden>${done} <a href="../">Continue</a></p>
<script src="link.js"></script>`,
  )
}

const deadPage = (purpose: Purpose, hasConsole: boolean, requestId: string): string =>
  framed(
    'This link no longer works',
    `<p role="alert">It has expired, or has been used.</p>
<p>${hasConsole ? `<a href="../console?${purpose}">${TEXTS[purpose].again}</a>, or <a href="../console">log in</a>.` : '<a href="../">Start again</a>'}</p>
<small>Request ${requestId}</small>`,
  )

export function addLinkPages(app: FastifyInstance): void {
  const { accountParts, late, recordOf, settings } = app[DUET]
  const serve = (
    url: string,
    type: string,
    textFor: (request: FastifyRequest) => Promise<string> | string,
  ): void =>
    late.add(app, 'builtIn', {
      method: 'GET',
      url,
      config: { public: true },
      schema: { hide: true },
      handler: async (request, reply) =>
        reply
          .type(`text/${type}; charset=utf-8`)
          .header('cache-control', 'no-store')
          .send(await textFor(request)),
    })
  serve('/account/link.js', 'javascript', () => SCRIPT)
  for (const purpose of settings.signUp ? (['reset', 'signUp'] as const) : (['reset'] as const))
    serve(LINKS[purpose].page, 'html', async (request) => {
      const [ctx, token] = [request[CTX], isObject(request.query) ? request.query.token : undefined]
      const checked = await attempt(() =>
        accountParts[purpose].check(ctx, typeof token === 'string' ? token : '').then(() => ok()),
      )
      if (checked.isOk()) return formPage(purpose)
      recordOf(request).report(checked.error)
      // After any other failure, the link may still work.
      return hasIssues(checked.error) ? deadPage(purpose, settings.console, ctx.requestId) : formPage(purpose)
    })
}
