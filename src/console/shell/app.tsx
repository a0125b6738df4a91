import type { VNode } from 'preact'
import { useEffect } from 'preact/hooks'
import type { Caller } from '../../../routes/console/contract.js'
import { AccountPage } from '../account/account-page.js'
import { BackupPage } from '../account/backup-page.js'
import { LoginDialog, LoginPage } from '../account/login.js'
import { sessionHasEnded } from '../api/http.js'
import { caller, isAdmin, refreshSession, service } from '../api/session.js'
import { useLoad } from '../api/use-load.js'
import { UnsavedUnder } from '../fields/unsaved.js'
import { DeletedPage } from '../history/deleted-page.js'
import { JobPage } from '../jobs/job-page.js'
import { JobsPage } from '../jobs/jobs-page.js'
import { ListPage } from '../lists/list-page.js'
import { OperationPage } from '../operations/operation-page.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { NewRecordPage } from '../records/new-record-page.js'
import { RecordPage } from '../records/record-page.js'
import { LinePage } from '../requests/line-page.js'
import { RequestsPage } from '../requests/requests-page.js'
import { WebhookPage, WebhooksPage } from '../webhooks/webhook-pages.js'
import { Layout } from './layout.js'
import { Page } from './page.js'
import { go, Link, listUrl, place } from './router.js'

const Missing = ({ why }: { why: string }): VNode => (
  <Page title="Nothing here">
    <Empty title={why}>
      Check the address, or <Link to="/">go to the first page</Link>.
    </Empty>
    <UnsavedUnder start={`/${place.value.parts.join('/')} `} />
  </Page>
)

function Home({ user }: { user: Caller }): null {
  const [first] = user.entities
  useEffect(() => go(first ? listUrl(first) : '/-/account', { replace: true }), [])
  return null
}

function ownPage(user: Caller, page?: string, id?: string): VNode | undefined {
  if (page === 'account') return <AccountPage user={user} />
  const operation = page === 'operations' && user.operations.find(({ name }) => name === id)
  if (operation) return <OperationPage key={id} operation={operation} />
  if (!['requests', 'backup', 'jobs', 'webhooks'].includes(page ?? '')) return undefined
  if (!isAdmin()) return <Missing why="This page is for admins" />
  if (page === 'backup') return <BackupPage command={user.command} />
  if (page === 'jobs') return id ? <JobPage key={id} id={id} /> : <JobsPage />
  if (page === 'webhooks') return id ? <WebhookPage key={id} id={id} /> : <WebhooksPage />
  return id ? <LinePage key={id} id={id} /> : <RequestsPage />
}

function pageAt(user: Caller, [first, second, third]: string[]): VNode | undefined {
  if (first === undefined) return <Home user={user} />
  if (first === '-') return ownPage(user, second, third)
  const entity = user.entities.find(({ slug }) => slug === first)
  if (!entity || third !== undefined) return undefined
  if (second === undefined) return <ListPage key={first} entity={entity} />
  if (second === 'deleted' && entity.served.includes(second))
    return <DeletedPage key={first} entity={entity} />
  if (second !== 'new') return <RecordPage key={first + second} entity={entity} id={second} />
  return entity.create && <NewRecordPage key={first} entity={entity} fields={entity.create} />
}

export function App(): VNode {
  const start = useLoad('', async () => service.peek() ?? refreshSession(true))

  const [about, user] = [service.value, caller.value]
  if (!about) return <main class="alone">{start.problem ? <Failed load={start} /> : <Loading />}</main>
  if (!user) return <LoginPage about={about} />
  return (
    <Layout key={user.id} about={about} user={user}>
      {pageAt(user, place.value.parts) ?? <Missing why="There is no such page, or it is not open to you" />}
      {sessionHasEnded.value && <LoginDialog about={about} user={user} />}
    </Layout>
  )
}
