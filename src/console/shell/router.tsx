import { signal } from '@preact/signals'
import type { ComponentChildren, VNode } from 'preact'
import type { EntityView } from '../../../routes/console/contract.js'
import { BASE } from '../api/http.js'

const ROOT = `${BASE}/console`

interface Place {
  /** The parts of the path below the console's. */
  parts: string[]
  query: URLSearchParams
  /** The cursors of the pages before this one, where they are known. */
  trail: string[]
}

function here(): Place {
  const state: unknown = history.state
  return {
    parts: location.pathname.slice(ROOT.length).split('/').filter(Boolean),
    query: new URLSearchParams(location.search),
    trail: Array.isArray(state) ? state.map(String) : [],
  }
}

export const place = signal(here())

addEventListener('popstate', () => (place.value = here()))

export function go(to: string, { replace = false, trail = new Array<string>() } = {}): void {
  history[replace ? 'replaceState' : 'pushState'](trail, '', ROOT + to)
  place.value = here()
}

export const listUrl = ({ slug }: EntityView, query?: URLSearchParams): string =>
  `/${slug}${query?.size ? `?${query.toString()}` : ''}`

export const recordUrl = ({ slug }: EntityView, id: string): string => `/${slug}/${encodeURIComponent(id)}`

export const requestUrl = (id: string): string => `/-/requests/${encodeURIComponent(id)}`

interface LinkProps {
  to: string
  trail?: string[]
  class?: string
  isCurrent?: boolean
  /** It leads nowhere for now, and keeps the focus. */
  isDisabled?: boolean
  children: ComponentChildren
}

export function Link({ to, trail, isCurrent, isDisabled, ...rest }: LinkProps): VNode {
  const follow = (event: MouseEvent): void => {
    if (!isDisabled && (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) return
    event.preventDefault()
    if (!isDisabled) go(to, { trail })
  }
  return (
    <a
      {...rest}
      href={ROOT + to}
      aria-current={isCurrent ? 'page' : undefined}
      aria-disabled={isDisabled}
      onClick={follow}
    />
  )
}
