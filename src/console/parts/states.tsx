import type { ComponentChildren, VNode } from 'preact'
import type { Loaded } from '../api/use-load.js'
import { ProblemNote } from './problem-note.js'

export const Loading = (): VNode => (
  <div class="loading" role="status">
    <p>Loading…</p>
    <p class="slow small">This is taking long. Check your connection, or reload the page.</p>
  </div>
)

export const Empty = ({ title, children }: { title: string; children?: ComponentChildren }): VNode => (
  <div class="empty card">
    <p class="lead">{title}</p>
    <div class="muted">{children}</div>
  </div>
)

/** Shows nothing unless the load has failed. */
export const Failed = ({
  load,
  children,
}: {
  load: Loaded<unknown>
  children?: ComponentChildren
}): VNode => (
  <ProblemNote problem={load.problem}>
    <button type="button" onClick={() => void load.reload()}>
      Try again
    </button>
    {children}
  </ProblemNote>
)
