import type { VNode } from 'preact'
import { get, OWN } from '../api/http.js'
import { useLoad } from '../api/use-load.js'
import { useRefresh } from '../api/use-refresh.js'
import { jobUrl } from '../jobs/jobs.js'
import { isRecord } from '../typing/drafts.js'
import { Reference } from '../fields/value.js'
import { Section } from '../parts/section.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { Page } from '../shell/page.js'
import { Link, requestUrl } from '../shell/router.js'
import { type Effects, EffectsOf } from './effects.js'
import { Lookup } from './lookup.js'

type Line = { time: number; errors?: Record<string, unknown>[] } & Effects & Record<string, unknown>

const BACK = { to: '/-/requests', name: 'Requests' }
const SHOWN_ELSEWHERE = [
  'errors',
  'method',
  'path',
  'req_id',
  'time',
  'level',
  'msg',
  'unfinished',
  'aborted',
  'late',
  'changes',
  'jobs',
  'job',
]
const LABELS: Record<string, string | undefined> = {
  status: 'Status',
  duration_ms: 'Duration, ms',
  db_ms: 'Database, ms',
  user_id: 'User',
  key_id: 'API key',
  operation: 'Operation',
  replay_of: 'Replay of',
  parent_req_id: 'Caused by',
  job_id: 'Job',
  attempt: 'Attempt',
  trace_id: 'Trace',
  hostname: 'Host',
  pid: 'Process',
}

const asText = (value: unknown): string =>
  typeof value === 'string' ? value : JSON.stringify(value, null, 2)

/** What was thrown, and then each cause below it. */
function Cause({ cause }: { cause: unknown }): VNode {
  if (!isRecord(cause)) return <pre>{asText(cause)}</pre>
  const { name, message, stack, cause: own, originalError, errors, ...others } = cause
  const next = own ?? originalError
  // An AggregateError has its causes side by side.
  const parts: unknown[] = Array.isArray(errors) ? errors : []
  const fields = errors === undefined || errors === parts ? others : { ...others, errors }
  const said = [name, message].filter(Boolean).map(asText).join(': ')
  const frames = typeof stack === 'string' ? stack.replace(`${said}\n`, '').replace(/^ {4}/gm, '') : undefined
  return (
    <>
      {said && <p class="said prose">{said}</p>}
      {frames && <pre>{frames}</pre>}
      {Object.keys(fields).length > 0 && <pre>{asText(fields)}</pre>}
      {parts.map((part, place) => (
        <div key={place} class="cause">
          <p class="muted small">
            Error {place + 1} of {parts.length}
          </p>
          <Cause cause={part} />
        </div>
      ))}
      {next !== undefined && (
        <div class="cause">
          <p class="muted small">Caused by</p>
          <Cause cause={next} />
        </div>
      )}
    </>
  )
}

function Fact({ name, value }: { name: string; value: unknown }): VNode {
  const text = asText(value)
  return (
    <div>
      <dt>{LABELS[name] ?? name}</dt>
      <dd>
        {name === 'user_id' ? (
          <Reference to="User" id={text} />
        ) : name === 'job_id' ? (
          <Link to={jobUrl(text)}>{text}</Link>
        ) : name === 'replay_of' || name === 'parent_req_id' ? (
          <Link to={requestUrl(text)}>{text}</Link>
        ) : (
          text
        )}
      </dd>
    </div>
  )
}

function Details({ line }: { line: Line }): VNode {
  return (
    <div class="sections">
      {line.unfinished === true && (
        <p class="note warn">This request is still open. Its line is written when it ends.</p>
      )}
      {line.aborted === true && <p class="note warn">The client left, or a stop cut this request off.</p>}
      <div class="card padded">
        <dl class="facts">
          <div>
            <dt>Time</dt>
            <dd>
              <Time value={line.time} withSeconds />
            </dd>
          </div>
          {Object.entries(line)
            .filter(([name]) => !SHOWN_ELSEWHERE.includes(name) && !(line.msg === 'job' && name === 'status'))
            .map(([name, value]) => (
              <Fact key={name} name={name} value={value} />
            ))}
        </dl>
      </div>
      {line.errors?.map(({ code, cause, late, ...fields }, place) => (
        <Section
          key={place}
          title={asText(code)}
          note={late ? 'This came after the line was written.' : undefined}
        >
          {Object.keys(fields).length > 0 && <pre>{asText(fields)}</pre>}
          {cause !== undefined && <Cause cause={cause} />}
          {cause === undefined && Object.keys(fields).length === 0 && (
            <p class="muted">It has no further cause.</p>
          )}
        </Section>
      )) ?? (
        <p class="muted">
          This {line.msg === 'job' ? 'attempt' : 'request'}{' '}
          {line.unfinished || line.aborted ? 'has had no error so far' : 'had no error'}.
        </p>
      )}
      <EffectsOf {...line} />
      <details>
        <summary>The line as JSON</summary>
        <pre>{asText(line)}</pre>
      </details>
    </div>
  )
}

export function LinePage({ id }: { id: string }): VNode {
  const load = useLoad('', () => get<Line>(`${OWN}/data/requests/${id}`))
  const line = load.value
  const isPending = line?.jobs?.some(({ state }) => state === 'waiting' || state === 'running')
  useRefresh(load, Boolean(line?.unfinished ?? line?.aborted ?? isPending))
  const title =
    line?.msg === 'job'
      ? `Job ${asText(line.job)}`
      : line?.method
        ? `${asText(line.method)} ${asText(line.path ?? '')}`
        : 'Request'
  return (
    <Page title={title} note={<span class="id">{id}</span>} back={BACK}>
      {line && <Details line={line} />}
      {!line && !load.problem && <Loading />}
      {load.problem?.status === 404 ? (
        <>
          <Lookup />
          <Empty title="No running instance has a line with that id">
            It may be too old, or from before a restart. Search the service's log for it.
          </Empty>
        </>
      ) : (
        <Failed load={load} />
      )}
    </Page>
  )
}
