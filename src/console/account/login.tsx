import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Caller, Service } from '../../../routes/console/contract.js'
import { BASE, pastedToken } from '../api/http.js'
import { logOut, newcomer, refreshSession } from '../api/session.js'
import { useAction } from '../api/use-action.js'
import { Dialog } from '../parts/dialog.js'
import { ProblemNote } from '../parts/problem-note.js'
import { Brand } from '../shell/layout.js'
import { useTitle } from '../shell/page.js'
import { place } from '../shell/router.js'
import { PasswordForm, ResetForm, SignUpForm, TokenForm } from './login-forms.js'

const TITLES = {
  login: 'Log in',
  signUp: 'Create an account',
  reset: 'Reset your password',
  token: 'Log in with a token',
}

type Means = keyof typeof TITLES

function Ways({ about: { login }, email }: { about: Service; email?: string }): VNode {
  const returnTo = new URLSearchParams({ returnTo: location.pathname.slice(BASE.length) + location.search })
  return (
    <>
      {login.provider && (
        <a
          class={login.password ? 'button' : 'button solid'}
          href={`${BASE}/api/login/oidc?${returnTo.toString()}`}
          onClick={() => pastedToken.set(null)}
        >
          Log in with single sign-on
        </a>
      )}
      {login.provider && login.password && <p class="or muted small">or</p>}
      {login.password && <PasswordForm email={email} />}
      {!login.provider && !login.password && <TokenForm />}
    </>
  )
}

function Newcomer(): VNode | null {
  const { run, problem } = useAction()
  if (!newcomer.value) return null
  const { name, email } = newcomer.value
  return (
    <div class="note warn" role="status">
      <p>
        Another window has logged in as <bdi>{name}</bdi> (<bdi>{email}</bdi>).
      </p>
      <ProblemNote problem={problem} />
      <div class="actions">
        <button type="button" onClick={() => run(() => refreshSession(true))}>
          Continue as <bdi>{name}</bdi>
        </button>
      </div>
    </div>
  )
}

export function LoginPage({ about }: { about: Service }): VNode {
  const { password, provider, reset, signUp } = about.login
  // A dead link's page leads here, to ask for a new one.
  const { query } = place.value
  const [means, setMeans] = useState<Means>(
    reset && query.has('reset') ? 'reset' : signUp && query.has('signUp') ? 'signUp' : 'login',
  )
  useTitle(TITLES[means])
  const others: [Means, string, unknown][] = [
    ['reset', 'Forgot your password?', reset],
    ['signUp', 'Create an account', signUp],
    ['token', 'Use a token', password || provider],
  ]
  const offered =
    means === 'login' ? others.filter(([, , isOn]) => isOn) : ([['login', 'Back to the login']] as const)
  return (
    <main class="alone login">
      <Brand about={about} />
      <div class="card padded">
        <h1>{TITLES[means]}</h1>
        {means === 'login' && <Newcomer />}
        {means === 'login' && <Ways about={about} />}
        {means === 'signUp' && signUp && <SignUpForm fields={signUp} />}
        {means === 'reset' && <ResetForm />}
        {means === 'token' && <TokenForm />}
      </div>
      <p class="links">
        {offered.map(([other, text]) => (
          <button key={other} type="button" class="link" onClick={() => setMeans(other)}>
            {text}
          </button>
        ))}
      </p>
      <p class="links small">
        <a href={`${BASE}/docs`}>REST reference</a>
        <a href={`${BASE}/graphiql`}>GraphiQL</a>
      </p>
    </main>
  )
}

/** It covers the page, which keeps all that was typed. */
export function LoginDialog({ about, user }: { about: Service; user: Caller }): VNode {
  const { run, problem } = useAction()
  return (
    <Dialog title={newcomer.value ? 'Someone else is logged in' : 'Your session has ended'} hidesPage>
      <p class="muted">
        Log in again as <bdi>{user.name}</bdi> to go on. What you typed is still there.
      </p>
      <div class="login">{pastedToken.get() ? <TokenForm /> : <Ways about={about} email={user.email} />}</div>
      <Newcomer />
      <ProblemNote problem={problem} />
      <button type="button" class="link" onClick={() => run(logOut)}>
        Discard it and leave
      </button>
    </Dialog>
  )
}
