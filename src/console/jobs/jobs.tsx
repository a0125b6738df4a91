import type { VNode } from 'preact'
import { BASE } from '../api/http.js'
import { Rows } from '../parts/rows.js'
import { Time } from '../parts/time.js'
import { inWords } from '../parts/words.js'
import { Link } from '../shell/router.js'

export const JOBS = `${BASE}/api/system/jobs`

const TONES = { waiting: 'tone-0', running: 'warn', done: 'tone-2', failed: 'bad' }

export const STATES = Object.keys(TONES)

export interface Job {
  id: string
  name: string
  state: keyof typeof TONES
  attempts: number
  runAt: string
  error: string | null
  label: string | null
  createdAt: string
  requestId: string | null
}

export const jobUrl = (id: string): string => `/-/jobs/${id}`

export const webhookOf = ({ name }: Job): string | undefined => /^duet\.webhook\.(\w+)$/.exec(name)?.[1]

export const nameOf = (job: Job): string => (webhookOf(job) ? `Webhook: ${job.label ?? ''}` : job.name)

export const State = ({ state }: Pick<Job, 'state'>): VNode => (
  <span class={`badge ${TONES[state]}`}>{inWords(state)}</span>
)

export const ErrorText = ({ error }: { error: string | null }): VNode | null =>
  error === null ? null : <bdi title={error}>{error.replace(/^\w+: /, '')}</bdi>

export const JobRows = ({ label, jobs }: { label: string; jobs: Job[] }): VNode => (
  <Rows
    label={label}
    items={jobs}
    columns={{
      Job: (job) => <Link to={jobUrl(job.id)}>{nameOf(job)}</Link>,
      State,
      Attempts: ({ attempts }) => attempts,
      Due: ({ runAt }) => <Time value={runAt} withSeconds />,
      Error: ErrorText,
    }}
  />
)
