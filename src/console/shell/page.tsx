import type { ComponentChildren, VNode } from 'preact'
import { useLayoutEffect } from 'preact/hooks'
import { service } from '../api/session.js'
import { Icon } from '../parts/icon.js'
import { Link, type Step } from './router.js'

interface PageProps {
  title: string
  /** Under the title. */
  note?: ComponentChildren
  back?: Partial<Step> & { to: string; name: string }
  actions?: ComponentChildren
  isNarrow?: boolean
  children?: ComponentChildren
}

export function useTitle(title: string): void {
  const name = service.value?.name ?? ''
  useLayoutEffect(() => void (document.title = `${title} · ${name}`), [title, name])
}

export function Page({ title, note, back, actions, isNarrow, children }: PageProps): VNode {
  useTitle(title)
  return (
    <div class={isNarrow ? 'page narrow' : 'page'}>
      {back && (
        <Link to={back.to} trail={back.trail} scroll={back.scroll} class="back">
          <Icon name="left" /> {back.name}
        </Link>
      )}
      <div class="heading">
        <div>
          <h1 dir="auto">{title}</h1>
          {note !== undefined && <p class="muted">{note}</p>}
        </div>
        {actions}
      </div>
      {children}
    </div>
  )
}
