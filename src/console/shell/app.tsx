import type { VNode } from 'preact'
import { useEffect } from 'preact/hooks'
import type { Caller } from '../../../routes/console/contract.js'
import { AccountPage } from '../account/account-page.js'
import { BackupPage } from '../account/backup-page.js'
import { LoginDialog, LoginPage } from '../account/login.js'
import { sessionHasEnded } from '../api/http.js'
import { caller, checkSession, isAdmin, refreshSession, service } from '../api/session.js'
import { useLoad } from '../api/use-load.js'
import { ListPage } from '../lists/list-page.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { NewRecordPage } from '../records/new-record-page.js'
import { RecordPage } from '../records/record-page.js'
import { LinePage } from '../requests/line-page.js'
import { RequestsPage } from '../requests/requests-page.js'
import { Layout } from './layout.js'
import { Page } from './page.js'
import { go, Link, listUrl, place } from './router.js'

const Missing = ({ why }: { why: string }): VNode => (
  <Page title="Nothing here">
    <Empty title={why}>
      Check the address, or <Link to="/">go to the first page</Link>.
    </Empty>
  </Page>
)

function Home({ user }: { user: Caller }): null {
  const [first] = user.entities
  useEffect(() => go(first ? listUrl(first) : '/-/account', { replace: true }), [])
  return null
}

function ownPage(user: Caller, page?: string, id?: string): VNode | undefined {
  if (page === 'account') return <AccountPage user={user} />
  if (page !== 'requests' && page !== 'backup') return undefined
  if (!isAdmin()) return <Missing why="This page is for admins" />
  if (page === 'backup') return <BackupPage />
  return id ? <LinePage key={id} id={id} /> : <RequestsPage />
}

function pageAt(user: Caller, [first, second, third]: string[]): VNode | undefined {
  if (first === undefined) return <Home user={user} />
  if (first === '-') return ownPage(user, second, third)
  const entity = user.entities.find(({ slug }) => slug === first)
  if (!entity || third !== undefined) return undefined
  if (second === undefined) return <ListPage key={first} entity={entity} />
  if (second !== 'new') return <RecordPage key={first + second} entity={entity} id={second} />
  return entity.create && <NewRecordPage key={first} entity={entity} fields={entity.create} />
}

export function App(): VNode {
  const start = useLoad('', async () => service.peek() ?? refreshSession())
  // Another tab may have logged in or out.
  useEffect(() => document.addEventListener('visibilitychange', () => document.hidden || checkSession()), [])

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
