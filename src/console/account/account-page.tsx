import type { VNode } from 'preact'
import type { Caller } from '../../../routes/console/contract.js'
import { BASE, get, type Row, send } from '../api/http.js'
import { offered } from '../api/records.js'
import { checkSession, isAdmin } from '../api/session.js'
import { type Loaded, useLoad } from '../api/use-load.js'
import { Form, textField } from '../fields/form.js'
import { itemInWords } from '../parts/words.js'
import { useEdits } from '../typing/use-edits.js'
import { Section } from '../parts/section.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { announce } from '../parts/toast.js'
import { EditForm, useRecordEdits } from '../records/edit-form.js'
import { Page } from '../shell/page.js'
import { AllKeys, OwnKeys } from './keys.js'

const ME = `${BASE}/api/me`

function ProfileForm({
  user,
  record,
  reload,
}: {
  user: Caller
  record: Row
  reload: Loaded<Row>['reload']
}): VNode {
  const edits = useRecordEdits(offered(user.profile, user.profileLimits), record, '/-/account ')
  return <EditForm url={ME} edits={edits} reload={reload} />
}

function Profile({ user }: { user: Caller }): VNode {
  const me = useLoad('', () => get<Row>(ME))
  const reload = (): Promise<Row | undefined> => me.reload().finally(checkSession)
  return (
    <Section title="Profile">
      <Failed load={me} />
      {!me.value && !me.problem && <Loading />}
      {me.value && <ProfileForm user={user} record={me.value} reload={reload} />}
    </Section>
  )
}

function Password(): VNode {
  const edits = useEdits([
    textField('currentPassword', 'current-password'),
    textField('newPassword', undefined, 'At least 8 characters.'),
  ])
  async function change(): Promise<void> {
    await send('POST', `${ME}/password`, edits.whole())
    edits.drop()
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
  <Page title="Account" note={`${user.email} · ${itemInWords({ values: [user.role] }, user.role)}`} isNarrow>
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
