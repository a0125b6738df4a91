import type { ComponentChildren, VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import type { Caller, Service } from '../../../routes/console/contract.js'
import { BASE, OWN } from '../api/http.js'
import { isAdmin, logOut } from '../api/session.js'
import { withoutSocket } from '../api/socket.js'
import { useAction } from '../api/use-action.js'
import { Icon } from '../parts/icon.js'
import { ProblemNote } from '../parts/problem-note.js'
import { Toast } from '../parts/toast.js'
import { inWords } from '../parts/words.js'
import { Link, listUrl, place } from './router.js'
import { useScroll } from './use-scroll.js'

export const Brand = ({ about }: { about: Service }): VNode => (
  <span class="brand">
    <img src={`${OWN}/icon.svg`} alt="" width="26" height="26" />
    <span>{about.name}</span>
  </span>
)

function NavLink({ to, children }: { to: string; children: ComponentChildren }): VNode {
  const isCurrent = `/${place.value.parts.join('/')}/`.startsWith(`${to}/`)
  return (
    <Link to={to} isCurrent={isCurrent}>
      {children}
    </Link>
  )
}

function Navigation({ user }: { user: Caller }): VNode {
  const leaving = useAction()
  const operations = user.operations.filter(({ on }) => !user.entities.some(({ name }) => name === on))
  return (
    <nav id="navigation" aria-label="Main">
      <p class="group">Records</p>
      {user.entities.map((entity) => (
        <NavLink key={entity.name} to={listUrl(entity)}>
          {inWords(entity.plural)}
        </NavLink>
      ))}
      {operations.length > 0 && <p class="group">Operations</p>}
      {operations.map(({ name }) => (
        <NavLink key={name} to={`/-/operations/${name}`}>
          {inWords(name)}
        </NavLink>
      ))}
      <p class="group">Service</p>
      {isAdmin() && <NavLink to="/-/requests">Requests</NavLink>}
      {isAdmin() && <NavLink to="/-/jobs">Jobs</NavLink>}
      {isAdmin() && <NavLink to="/-/webhooks">Webhooks</NavLink>}
      {isAdmin() && <NavLink to="/-/backup">Backup</NavLink>}
      <a href={`${BASE}/docs`}>
        REST reference <Icon name="outward" />
      </a>
      <a href={`${BASE}/graphiql`}>
        GraphiQL <Icon name="outward" />
      </a>
      <p class="group caller" title={user.email}>
        {user.name}
      </p>
      <NavLink to="/-/account">Account</NavLink>
      <button type="button" onClick={() => leaving.run(() => withoutSocket(logOut))}>
        Log out
      </button>
      <ProblemNote problem={leaving.problem} />
    </nav>
  )
}

export function Layout({
  about,
  user,
  children,
}: {
  about: Service
  user: Caller
  children: ComponentChildren
}): VNode {
  const [isMenuOpen, setMenuOpen] = useState(false)
  const main = useRef<HTMLElement>(null)
  const path = place.value.parts.join('/')
  useEffect(() => setMenuOpen(false), [place.value])
  // A keyboard and a screen reader start on each page at its top, unless it has chosen a field.
  useEffect(() => {
    if (!main.current?.contains(document.activeElement)) main.current?.focus({ preventScroll: true })
  }, [path])
  useScroll()

  return (
    <div class="layout">
      <header class={isMenuOpen ? 'side open' : 'side'}>
        <button type="button" class="skip" onClick={() => main.current?.focus()}>
          Skip to the content
        </button>
        <div class="bar">
          <Brand about={about} />
          <button
            type="button"
            class="icon menu"
            aria-label="Menu"
            aria-controls="navigation"
            aria-expanded={isMenuOpen}
            onClick={() => setMenuOpen(!isMenuOpen)}
          >
            <Icon name={isMenuOpen ? 'close' : 'menu'} />
          </button>
        </div>
        <Navigation user={user} />
      </header>
      <main ref={main} tabIndex={-1}>
        {children}
        <Toast />
      </main>
    </div>
  )
}
