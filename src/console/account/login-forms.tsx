import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { BASE, FOR_ANYONE, get, OWN, pastedToken, send } from '../api/http.js'
import { refreshSession } from '../api/session.js'
import { Form, textField } from '../fields/form.js'
import { useEdits } from '../typing/use-edits.js'

const EMAIL = textField('email', 'username')

async function logInAt(path: string, body: object): Promise<boolean> {
  pastedToken.set(null)
  const session = await send<{ token: string } | undefined>('POST', BASE + path, body, FOR_ANYONE)
  if (!session) return false
  // The browser has refused the cookie, as it does a Secure one over plain HTTP.
  if (!(await refreshSession(true))) await logInBy(session.token)
  return true
}

async function logInBy(token: string): Promise<void> {
  const earlier = pastedToken.get()
  pastedToken.set(token)
  try {
    // This route needs a login, so it says what is wrong with the token.
    await get(`${OWN}/data/login`, FOR_ANYONE)
    await refreshSession(true)
  } catch (thrown) {
    pastedToken.set(earlier)
    throw thrown
  }
}

export function PasswordForm({ email }: { email?: string }): VNode {
  const edits = useEdits([EMAIL, textField('password', 'current-password')], { email })
  return <Form edits={edits} deed="Log in" takesFocus onSubmit={() => logInAt('/api/login', edits.whole())} />
}

export function TokenForm(): VNode {
  const edits = useEdits([
    textField(
      'token',
      undefined,
      'An access token, or an API key with the scope “all”. It is kept until this tab closes.',
    ),
  ])
  return (
    <Form
      edits={edits}
      deed="Log in"
      takesFocus
      onSubmit={() => logInBy(String(edits.whole().token).replace(/^\s*bearer\s|[^!-~]/gi, ''))}
      explain={({ status }) => (status === 401 ? 'This token is wrong, or has ended' : undefined)}
    />
  )
}

const Mailed = ({ children }: { children: string }): VNode => (
  <p class="note good" role="status">
    {children}
  </p>
)

export function SignUpForm({ fields }: { fields: Field[] }): VNode {
  const [isMailed, setMailed] = useState(false)
  // With mail, the password is chosen behind the link.
  const edits = useEdits(fields.filter(({ name, optional }) => name !== 'password' || !optional))
  const hasMail = fields.some(({ name, optional }) => name === 'password' && optional)
  if (isMailed)
    return (
      <Mailed>
        {hasMail
          ? 'Check your mail, and open the link in it to finish.'
          : 'Your account has been made. You can log in once an admin has enabled it.'}
      </Mailed>
    )
  const signUp = async (): Promise<void> => setMailed(!(await logInAt('/api/sign-up', edits.whole())))
  return <Form edits={edits} deed="Sign up" takesFocus onSubmit={signUp} />
}

export function ResetForm(): VNode {
  const [isMailed, setMailed] = useState(false)
  const edits = useEdits([EMAIL])
  if (isMailed)
    return <Mailed>If that address has an account, a link is on its way. It works for an hour.</Mailed>
  const ask = (): Promise<void> =>
    send('POST', `${BASE}/api/password-reset`, edits.whole()).then(() => setMailed(true))
  return <Form edits={edits} deed="Send a link" takesFocus onSubmit={ask} />
}
