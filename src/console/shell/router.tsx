import { signal } from '@preact/signals'
import type { ComponentChildren, VNode } from 'preact'
import type { EntityView } from '../../../routes/console/contract.js'
import { BASE } from '../api/http.js'

const ROOT = `${BASE}/console`

interface Place extends Step {
  /** The parts of the path below the console's. */
  parts: string[]
  query: URLSearchParams
}

/** What a step of the history holds. */
export interface Step {
  /** The cursors of the pages before this one, where they are known. */
  trail: string[]
  scroll: number
}

function here(): Place {
  // Only `go` and `noteScroll` write it.
  const { trail = [], scroll = 0 } = (history.state ?? {}) as Partial<Step>
  return {
    parts: location.pathname.slice(ROOT.length).split('/').filter(Boolean),
    query: new URLSearchParams(location.search),
    trail,
    scroll,
  }
}

export const place = signal(here())

addEventListener('popstate', () => (place.value = here()))

export const noteScroll = (): void => history.replaceState({ trail: place.peek().trail, scroll: scrollY }, '')

export function go(
  to: string,
  { replace = false, trail = [], scroll = 0 }: Partial<Step & { replace: boolean }> = {},
): void {
  noteScroll()
  history[replace ? 'replaceState' : 'pushState']({ trail, scroll }, '', ROOT + to)
  place.value = here()
}

export const listUrl = ({ slug }: EntityView, query?: URLSearchParams): string =>
  `/${slug}${query?.size ? `?${query.toString()}` : ''}`

export const recordUrl = ({ slug }: EntityView, id: string): string => `/${slug}/${encodeURIComponent(id)}`

export const requestUrl = (id: string): string => `/-/requests/${encodeURIComponent(id)}`

interface LinkProps extends Partial<Step> {
  to: string
  class?: string
  isCurrent?: boolean
  /** It leads nowhere for now, and keeps the focus. */
  isDisabled?: boolean
  children: ComponentChildren
}

export function Link({ to, trail, scroll, isCurrent, isDisabled, ...rest }: LinkProps): VNode {
  const follow = (event: MouseEvent): void => {
    if (!isDisabled && (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) return
    event.preventDefault()
    if (!isDisabled) go(to, { trail, scroll })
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
