import type { VNode } from 'preact'
import type { Caller } from '../../../routes/console/contract.js'
import { BASE, get, type Row, send } from '../api/http.js'
import { checkSession, isAdmin } from '../api/session.js'
import { withoutSocket } from '../api/use-live.js'
import { useLoad } from '../api/use-load.js'
import { Form, textField } from '../fields/form.js'
import { useEdits } from '../fields/use-edits.js'
import { Section } from '../parts/section.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { announce } from '../parts/toast.js'
import { EditForm } from '../records/edit-form.js'
import { Page } from '../shell/page.js'
import { AllKeys, OwnKeys } from './keys.js'

const ME = `${BASE}/api/me`

function Profile({ user }: { user: Caller }): VNode {
  const me = useLoad('', () => get<Row>(ME))
  const record = me.value
  const reload = (): Promise<Row | undefined> => me.reload().finally(checkSession)
  return (
    <Section title="Profile">
      <Failed load={me} />
      {!record && !me.problem && <Loading />}
      {record && <EditForm url={ME} fields={user.profile} record={record} reload={reload} />}
    </Section>
  )
}

function Password(): VNode {
  const edits = useEdits([
    textField('currentPassword', 'current-password'),
    textField('newPassword', undefined, 'At least 8 characters.'),
  ])
  async function change(): Promise<void> {
    await withoutSocket(() => send('POST', `${ME}/password`, edits.whole()))
    edits.clear()
    announce('Password changed')
  }
  return (
    <Section title="Password" note="Changing it ends your other sessions.">
      <Form
        edits={edits}
        deed="Change password"
        onSubmit={change}
        explain={({ code }) => (code === 'LOGIN_FAILED' ? 'The current password is wrong' : undefined)}
      />
    </Section>
  )
}

export const AccountPage = ({ user }: { user: Caller }): VNode => (
  <Page title="Account" note={`${user.email} · ${user.role}`} isNarrow>
    {user.hasAccount ? (
      <div class="sections">
        <Profile user={user} />
        {user.hasPassword && <Password />}
        <OwnKeys scopes={user.scopes} />
        {isAdmin() && <AllKeys />}
      </div>
    ) : (
      <Empty title="Accounts are not managed here">
        Change your account in the application that uses this service.
      </Empty>
    )}
  </Page>
)
