import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { get, send } from '../api/http.js'
import { useAction } from '../api/use-action.js'
import { useLoad } from '../api/use-load.js'
import { useRefresh } from '../api/use-refresh.js'
import { Confirm } from '../parts/dialog.js'
import { ProblemNote } from '../parts/problem-note.js'
import { FactList } from '../parts/rows.js'
import { Section } from '../parts/section.js'
import { Failed, Loading } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { announce } from '../parts/toast.js'
import { Page } from '../shell/page.js'
import { go, Link, requestUrl } from '../shell/router.js'
import { type Job, JOBS, nameOf, State, webhookOf } from './jobs.js'

export interface Attempt {
  attempt: number
  requestId: string
  at: string
  durationMs: number | null
  error: string | null
}

type Details = Job & { input: unknown; log: Attempt[] }

const BACK = { to: '/-/jobs', name: 'Jobs' }

function About({ job }: { job: Details }): VNode {
  const [{ name, label, runAt, createdAt, requestId, input, log }, webhook] = [job, webhookOf(job)]
  const facts = {
    State: <State state={job.state} />,
    Due: <Time value={runAt} withSeconds />,
    Added: <Time value={createdAt} withSeconds />,
    Schedule: webhook ? null : label,
    Cause: requestId && <Link to={requestUrl(requestId)}>Its request</Link>,
    Others: (
      <Link to={webhook ? `/-/webhooks/${webhook}` : `/-/jobs?name=${name}`}>
        Of this {webhook ? 'webhook' : 'name'}
      </Link>
    ),
  }
  return (
    <div class="sections">
      <div class="card padded">
        <FactList facts={facts} />
        {input !== null && <pre aria-label="Input">{JSON.stringify(input, null, 2)}</pre>}
      </div>
      <Section title="Attempts">
        {log.length === 0 && <p class="muted">None has ended yet.</p>}
        <ul class="entries">
          {log.map(({ attempt, requestId: id, at, durationMs, error }) => (
            <li key={id}>
              <p class="byline">
                <strong>Attempt {attempt}</strong>
                <span class="muted small">
                  <Time value={at} withSeconds />
                  {durationMs !== null && `, ${durationMs.toLocaleString()} ms`}
                </span>
                {durationMs !== null && <Link to={requestUrl(id)}>Log line</Link>}
              </p>
              <p class={error ? 'said prose' : 'muted'}>{error ?? 'Done'}</p>
            </li>
          ))}
        </ul>
      </Section>
    </div>
  )
}

export function JobPage({ id }: { id: string }): VNode {
  const url = `${JOBS}/${id}`
  const load = useLoad('', () => get<Details>(url))
  const job = load.value
  useRefresh(load, job?.state === 'waiting' || job?.state === 'running')
  const retrying = useAction()
  const [isDeleting, setDeleting] = useState(false)

  async function retry(): Promise<void> {
    await send('POST', `${url}/retry`)
    announce('The job is due now')
    await load.reload()
  }

  async function remove(): Promise<void> {
    await send('DELETE', url)
    announce('Job deleted')
    go(BACK.to, { replace: true })
  }

  const actions = job && job.state !== 'running' && (
    <div class="actions">
      {job.state !== 'done' && (
        <button type="button" class="solid" aria-busy={retrying.isBusy} onClick={() => retrying.run(retry)}>
          {job.state === 'failed' ? 'Retry' : 'Run now'}
        </button>
      )}
      <button type="button" class="danger" onClick={() => setDeleting(true)}>
        Delete
      </button>
    </div>
  )
  return (
    <Page title={job ? nameOf(job) : 'Job'} note={<span class="id">{id}</span>} back={BACK} actions={actions}>
      <Failed load={load} />
      <ProblemNote problem={retrying.problem} />
      {job ? <About job={job} /> : !load.problem && <Loading />}
      {isDeleting && (
        <Confirm title="Delete this job?" deed="Delete" onConfirm={remove} onClose={() => setDeleting(false)}>
          <p>It will not run again. A schedule goes on with its next time.</p>
        </Confirm>
      )}
    </Page>
  )
}
