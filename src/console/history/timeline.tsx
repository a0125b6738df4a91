import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { EntityView } from '../../../routes/console/contract.js'
import { send } from '../api/http.js'
import { isAdmin } from '../api/session.js'
import { useAction } from '../api/use-action.js'
import { Reference, Value } from '../fields/value.js'
import { withoutLinks } from '../files/shown-file.js'
import { Confirm } from '../parts/dialog.js'
import { ProblemNote } from '../parts/problem-note.js'
import { Section } from '../parts/section.js'
import { Failed } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { announce } from '../parts/toast.js'
import { inLowerWords, inWords, labelOf } from '../parts/words.js'
import { Link, requestUrl } from '../shell/router.js'
import { usePages } from './use-pages.js'

interface Version {
  version: number
  kind: 'created' | 'updated' | 'deleted'
  at: string
  userId: string | null
  requestId: string | null
  changes: Record<string, { from?: unknown; to: unknown } | undefined>
}

export const deedOf = ({ kind, version }: Pick<Version, 'kind' | 'version'>): string =>
  kind === 'updated' ? 'Changed' : kind === 'created' && version > 1 ? 'Brought back' : inWords(kind)

const Changes = ({ entity, of: { changes, kind } }: { entity: EntityView; of: Version }): VNode => (
  <dl class="changes">
    {entity.shown.map((field) => {
      const change = Object.hasOwn(changes, field.name) ? changes[field.name] : undefined
      return (
        change && (
          <div key={field.name}>
            <dt>{labelOf(field)}</dt>
            <dd>
              {kind === 'updated' && 'from' in change && (
                <>
                  <del>
                    <Value field={field} value={withoutLinks(field, change.from)} />
                  </del>
                  {' → '}
                </>
              )}
              <Value field={field} value={withoutLinks(field, change.to)} />
            </dd>
          </div>
        )
      )
    })}
  </dl>
)

interface TimelineProps {
  entity: EntityView
  id: string
  /** Absent when the record is gone. */
  version?: number
  mayUpdate?: boolean
  onRestored: () => unknown
}

export function Timeline({ entity, id, version, mayUpdate, onRestored }: TimelineProps): VNode | null {
  const url = `${entity.path}/${id}`
  const load = usePages<Version>(`${url}/history?limit=10`, String(version))
  const [asked, ask] = useState<{ to: number; from?: number } | 'erase'>()
  const returning = useAction()
  const [name, mayRestore] = [inLowerWords(entity.name), entity.served.includes('restore')]

  async function restore(to?: number, from?: number): Promise<void> {
    await send('POST', `${url}/restore`, { version: to }, from ? { 'if-match': `"${from}"` } : {})
    ask(undefined)
    announce(to ? `Set back to version ${to}` : `${inWords(entity.name)} brought back`)
    await onRestored()
  }

  async function erase(): Promise<void> {
    await send('DELETE', `${url}/history`)
    ask(undefined)
    announce('History erased')
    await load.reload()
  }

  // A stranger to it, or one who reads it only as it is public, gets no history.
  if (load.problem?.status === 404 || (!load.value && !load.problem)) return null
  const { items = [], next } = load.value ?? {}
  const actions = (
    <div class="actions">
      {!version && mayRestore && entity.create && (
        <button
          type="button"
          class="solid"
          aria-busy={returning.isBusy}
          onClick={() => returning.run(restore)}
        >
          Bring it back
        </button>
      )}
      {isAdmin() && entity.served.includes('forget') && items.some((each) => each.version > 1) && (
        <button type="button" class="danger" onClick={() => ask('erase')}>
          Erase
        </button>
      )}
    </div>
  )
  return (
    <Section title="History" action={actions}>
      <Failed load={load} />
      <ProblemNote problem={returning.problem} />
      {load.value && items.length === 0 && <p class="muted">It begins with the next change.</p>}
      <ul class="entries">
        {items.map((each) => (
          <li key={each.version}>
            <p class="byline">
              <strong>{deedOf(each)}</strong>
              {each.userId && <Reference to="User" id={each.userId} />}
              <span class="muted small">
                <Time value={each.at} />, version {each.version}
              </span>
              {isAdmin() && each.requestId && <Link to={requestUrl(each.requestId)}>Request</Link>}
              {mayUpdate && mayRestore && each.kind !== 'deleted' && each.version !== version && (
                <button type="button" class="link" onClick={() => ask({ to: each.version, from: version })}>
                  Restore version {each.version}
                </button>
              )}
            </p>
            <Changes entity={entity} of={each} />
          </li>
        ))}
      </ul>
      {next && (
        <button type="button" class="link" aria-busy={load.isLoading} onClick={load.more}>
          Show older versions
        </button>
      )}
      {asked === 'erase' && (
        <Confirm title="Erase this history?" deed="Erase" onConfirm={erase} onClose={() => ask(undefined)}>
          <p>
            {version
              ? `The ${name} stays as it is, and its earlier versions`
              : `The ${name} and what went with it`}{' '}
            will be gone for good.
          </p>
        </Confirm>
      )}
      {typeof asked === 'object' && (
        <Confirm
          title={`Restore version ${asked.to}?`}
          deed="Restore"
          onConfirm={() => restore(asked.to, asked.from)}
          onClose={() => ask(undefined)}
        >
          <p>The fields get the values that they had then. That is a new version, so it can be undone.</p>
        </Confirm>
      )}
    </Section>
  )
}
