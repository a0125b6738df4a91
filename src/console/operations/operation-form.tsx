import type { ComponentChildren, VNode } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import type { OperationView } from '../../../routes/console/contract.js'
import { newIdempotencyKey, send } from '../api/http.js'
import { asProblem, Problem } from '../api/problem.js'
import { Form } from '../fields/form.js'
import { Reference } from '../fields/value.js'
import { isRecord } from '../typing/drafts.js'
import { useEdits } from '../typing/use-edits.js'
import { inWords } from '../parts/words.js'

type Values = Record<string, unknown>

const asText = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value))

function requestOf({ method, url }: OperationView, values: Values): [url: string, body?: Values] {
  const rest = new Map(Object.entries(values).filter(([, value]) => value !== undefined))
  const path = url.replace(/::|:(\w+)(?:\([^/]*\))?\??/g, (_, name?: string) => {
    if (name === undefined) return ':'
    const value = rest.get(name) ?? ''
    if (value === '') throw new Problem({ detail: `${inWords(name)} needs a value` })
    rest.delete(name)
    return encodeURIComponent(asText(value))
  })
  if (method !== 'GET' && method !== 'DELETE') return [path, Object.fromEntries(rest)]
  const pairs = [...rest].flatMap(([name, value]) => [value ?? []].flat().map((item) => [name, asText(item)]))
  return [pairs.length > 0 ? `${path}?${new URLSearchParams(pairs).toString()}` : path]
}

function Answer({ value, entity }: { value: unknown; entity?: string }): VNode {
  const members = isRecord(value) ? Object.entries(value) : []
  if (entity && isRecord(value) && typeof value.id === 'string')
    return (
      <p>
        <Reference to={entity} id={value.id} />
      </p>
    )
  if (members.length === 0 || members.some(([, member]) => typeof member === 'object' && member !== null))
    return <pre>{JSON.stringify(value, null, 2)}</pre>
  return (
    <dl class="facts">
      {members.map(([name, member]) => (
        <div key={name}>
          <dt>{inWords(name)}</dt>
          <dd class="prose">{member === null ? '–' : asText(member)}</dd>
        </div>
      ))}
    </dl>
  )
}

interface OperationProps {
  operation: OperationView
  /** Values that the form does not ask for. */
  given?: Values
  draftKey: string
  onDone?: () => unknown
  children?: ComponentChildren
}

export function OperationForm({ operation, given = {}, draftKey, onDone, children }: OperationProps): VNode {
  const edits = useEdits(
    operation.fields.filter(({ name }) => !Object.hasOwn(given, name)),
    {},
    draftKey,
  )
  const [answer, setAnswer] = useState<{ value: unknown }>()
  // A try that got no answer may have worked, so the next one has the same key.
  const key = useRef<string | undefined>(undefined)

  const isWrite = operation.method !== 'GET'
  const status = useRef<HTMLDivElement>(null)
  // A write's form makes way for its answer, so that a second Enter does not run it again.
  const isOver = isWrite && answer !== undefined
  useLayoutEffect(() => (isOver ? status.current?.focus() : undefined), [isOver])

  async function run(): Promise<void> {
    setAnswer(undefined)
    const [url, body] = requestOf(operation, { ...edits.whole(), ...given })
    key.current ??= newIdempotencyKey()
    const value = await send<unknown>(operation.method, url, body, { 'idempotency-key': key.current }).catch(
      (thrown: unknown) => {
        if ((asProblem(thrown).status ?? 503) < 502) key.current = undefined
        throw thrown
      },
    )
    key.current = undefined
    if (isWrite) edits.drop()
    setAnswer({ value })
    onDone?.()
  }

  return (
    <>
      {operation.summary && <p class="muted">{operation.summary}</p>}
      {!isOver && (
        <Form edits={edits} deed={inWords(operation.name)} onSubmit={run} takesFocus>
          {children}
        </Form>
      )}
      <div ref={status} role="status" tabIndex={-1} class="sections answer">
        {answer && <p class="note good">Done.</p>}
        {answer?.value !== undefined && <Answer value={answer.value} entity={operation.gives} />}
      </div>
      {isOver && (
        <div class="actions">
          {children}
          <button type="button" onClick={({ detail }) => detail > 1 || setAnswer(undefined)}>
            Run it again
          </button>
        </div>
      )}
    </>
  )
}
