import type { VNode } from 'preact'
import type { Failure, Traffic } from '../../../routes/console/contract.js'
import { get, OWN } from '../api/http.js'
import { useLoad } from '../api/use-load.js'
import { useRefresh } from '../api/use-refresh.js'
import { Rows } from '../parts/rows.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { Page } from '../shell/page.js'
import { go, Link, place, requestUrl } from '../shell/router.js'
import { Chart } from './chart.js'
import { Lookup } from './lookup.js'

const asCount = (value: number): string => value.toLocaleString()
const asDuration = (ms: number): string => `${ms.toLocaleString()} ms`
const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0)

function Charts({ minutes }: Pick<Traffic, 'minutes'>): VNode {
  const of = (name: keyof Traffic['minutes'][number]): number[] => minutes.map((minute) => minute[name] ?? 0)
  const all = minutes.map(({ success, refusal, fault }) => success + refusal + fault)
  const latest = minutes.findLast(({ median }) => median !== null)?.median
  return (
    <div class="charts">
      <Chart
        title="Requests"
        headline={[asCount(sum(all)), 'in the last hour']}
        times={of('time')}
        series={[{ name: 'Each minute', tone: 'main', values: all }]}
        format={asCount}
      />
      <Chart
        title="Errors"
        headline={[asCount(sum([...of('fault'), ...of('refusal')])), 'in the last hour']}
        times={of('time')}
        series={[
          { name: "The service's", tone: 'bad', values: of('fault') },
          { name: "Clients'", tone: 'warn', values: of('refusal') },
        ]}
        isStacked
        format={asCount}
      />
      <Chart
        title="Latency"
        headline={[latest ? asDuration(latest) : '–', 'latest median']}
        times={of('time')}
        series={[
          { name: '95th percentile', tone: 'faint', values: of('p95') },
          { name: 'Median', tone: 'main', values: of('median') },
        ]}
        format={asDuration}
      />
    </div>
  )
}

const Failures = ({ failures }: { failures: Failure[] }): VNode => (
  <Rows
    label="Recent failures"
    items={failures}
    columns={{
      Request: ({ id, job, method, path }) => (
        <Link to={requestUrl(id)}>
          {job ? `Job ${job}` : method ? `${method} ${path ?? ''}` : 'An unreadable request'}
        </Link>
      ),
      Error: ({ code, isFault }) => code && <span class={isFault ? 'badge bad' : 'badge warn'}>{code}</span>,
      Status: ({ status, job }) => !job && status,
      Time: ({ time }) => <Time value={time} withSeconds />,
    }}
  />
)

export function RequestsPage(): VNode {
  const traffic = useLoad('', () => get<Traffic>(`${OWN}/data/requests`))
  useRefresh(traffic)
  const onlyFaults = place.value.query.has('faults')
  const failures = traffic.value?.failures.filter(({ isFault }) => isFault || !onlyFaults)
  return (
    <Page title="Requests" note="Those that this instance has served since it started.">
      <Lookup />
      <Failed load={traffic} />
      {!traffic.value && !traffic.problem && <Loading />}
      {traffic.value && <Charts minutes={traffic.value.minutes} />}
      {failures && (
        <>
          <div class="heading">
            <h2>Recent failures</h2>
            <label class="tick">
              <input
                type="checkbox"
                checked={onlyFaults}
                onChange={() => go(`/-/requests${onlyFaults ? '' : '?faults'}`, { scroll: scrollY })}
              />{' '}
              Only the service's own
            </label>
          </div>
          {failures.length > 0 ? (
            <Failures failures={failures} />
          ) : (
            <Empty title="Nothing has failed">A request that fails appears here, with its cause.</Empty>
          )}
        </>
      )}
    </Page>
  )
}
