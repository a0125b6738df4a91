import type { VNode } from 'preact'
import { get } from '../api/http.js'
import { useLoad } from '../api/use-load.js'
import { useRefresh } from '../api/use-refresh.js'
import { Icon } from '../parts/icon.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { inWords } from '../parts/words.js'
import { Page } from '../shell/page.js'
import { go, Link, place } from '../shell/router.js'
import { type Job, JobRows, JOBS, STATES } from './jobs.js'

const PAGE = 50

export function JobsPage(): VNode {
  const { query } = place.value
  const jobs = useLoad(query.toString(), () => get<Job[]>(`${JOBS}?limit=${PAGE}&${query.toString()}`))
  useRefresh(jobs)
  function urlWith(name: string, value = ''): string {
    const changed = new URLSearchParams(query)
    changed.delete('after')
    if (value) changed.set(name, value)
    else changed.delete(name)
    return `/-/jobs?${changed.toString()}`
  }
  const [name, last] = [query.get('name'), jobs.value?.[PAGE - 1]]
  return (
    <Page
      title="Jobs"
      note="Those of all instances, newest first. Mail and webhooks' deliveries are jobs too."
    >
      <div class="toolbar">
        <div class="line">
          <select
            aria-label="State"
            value={query.get('state') ?? ''}
            onChange={({ currentTarget }) => go(urlWith('state', currentTarget.value))}
          >
            <option value="">In any state</option>
            {STATES.map((state) => (
              <option key={state} value={state}>
                {inWords(state)}
              </option>
            ))}
          </select>
          {name && (
            <span>
              Only {name}. <Link to={urlWith('name')}>Show all</Link>
            </span>
          )}
        </div>
      </div>
      <Failed load={jobs} />
      {!jobs.value && !jobs.problem && <Loading />}
      {jobs.value?.length === 0 && (
        <Empty title={query.size > 0 ? 'No jobs match' : 'No jobs yet'}>
          A job that is done stays here for 7 days, and one that has failed for 30.
        </Empty>
      )}
      {jobs.value?.[0] && <JobRows label="Jobs" jobs={jobs.value} />}
      <nav class="paging" aria-label="Pages">
        {query.has('after') && (
          <Link class="button" to={urlWith('after')}>
            <Icon name="left" /> Newest
          </Link>
        )}
        {last && (
          <Link class="button" to={urlWith('after', last.id)} isDisabled={jobs.isLoading}>
            Older <Icon name="right" />
          </Link>
        )}
      </nav>
    </Page>
  )
}
