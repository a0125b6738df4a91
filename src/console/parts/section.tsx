import type { ComponentChildren, VNode } from 'preact'
import { useId } from 'preact/hooks'

interface SectionProps {
  title: ComponentChildren
  note?: ComponentChildren
  action?: ComponentChildren
  children: ComponentChildren
}

export function Section({ title, note, action, children }: SectionProps): VNode {
  const id = useId()
  return (
    <section class="card padded" aria-labelledby={id}>
      <div class="heading">
        <div>
          <h2 id={id}>{title}</h2>
          {note && <p class="muted small">{note}</p>}
        </div>
        {action}
      </div>
      {children}
    </section>
  )
}
