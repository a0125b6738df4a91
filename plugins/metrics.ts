import { METHODS } from 'node:http'
import fp from 'fastify-plugin'
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client'
import { DUET } from '../src/core/request/keys.js'
import { logLosses } from '../src/core/request/log-output.js'

const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10]

/** @internal */
declare module '../src/core/request/keys.js' {
  interface Internals {
    metrics: { registry: Registry; contentType: string; text(): Promise<string>; subscriptions: Gauge }
  }
}

let ofProcess: Registry | undefined

/** Its monitors cannot be stopped, so the apps of a process share them, from the first scrape on. */
function processMetrics(): Registry {
  if (!ofProcess) collectDefaultMetrics({ register: (ofProcess = new Registry()) })
  return ofProcess
}

/** Every label's value comes from the code: a route's pattern, never its URL, and no operation names. */
export const metricsPlugin = fp(
  (app, _options, done) => {
    const registry = new Registry()
    const registers = [registry]
    const requests = new Counter({
      name: 'duet_requests_total',
      help: 'Requests answered, operations on a socket included.',
      labelNames: ['method', 'route', 'status'],
      registers,
    })
    const durations = new Histogram({
      name: 'duet_request_duration_seconds',
      help: 'Time from the start of a request to its log line.',
      labelNames: ['method', 'route'],
      buckets: BUCKETS,
      registers,
    })
    const failures = new Counter({
      name: 'duet_errors_total',
      help: 'Errors by code.',
      labelNames: ['code'],
      registers,
    })
    const subscriptions = new Gauge({
      name: 'duet_subscriptions_open',
      help: 'Open GraphQL subscriptions.',
      registers,
    })
    const { database } = app[DUET]
    const countFrom = (name: string, help: string, read: () => number): Counter =>
      new Counter({
        name,
        help,
        registers,
        collect() {
          this.reset()
          this.inc(read())
        },
      })
    countFrom('duet_log_lines_lost_total', 'Lines that standard output did not take.', () => logLosses.lines)
    countFrom('duet_db_calls_total', 'Round trips to the database.', () => database.calls)
    countFrom(
      'duet_db_reconnects_total',
      'Connections that have replaced a lost one.',
      () => database.reconnects,
    )
    new Gauge({
      name: 'duet_db_up',
      help: '1 while the database is connected.',
      registers,
      collect() {
        this.set(Number(database.isUp))
      },
    })
    const calls = new Histogram({
      name: 'duet_db_call_duration_seconds',
      help: 'Time of a round trip to the database.',
      buckets: BUCKETS,
      registers,
    })
    database.onCall = (seconds) => calls.observe(seconds)
    const { cache } = database
    if (cache) {
      countFrom('duet_cache_hits_total', 'Records and scans that were read from memory.', () => cache.hits)
      countFrom(
        'duet_cache_misses_total',
        'Records and scans that were looked for in memory, and read from the engine.',
        () => cache.misses,
      )
      new Gauge({
        name: 'duet_cache_bytes',
        help: 'The estimated size of what is in memory.',
        registers,
        collect() {
          this.set(cache.bytes)
        },
      })
    }
    const text = async (): Promise<string> =>
      `${await registry.metrics()}\n${await processMetrics().metrics()}`
    app[DUET].metrics = { registry, contentType: registry.contentType, text, subscriptions }

    const methods = new Set([...METHODS, 'WS'])
    app.onRequestLog(({ route: pattern, method: sent = '', status, durationMs, errors }) => {
      const [method, route] = [pattern && methods.has(sent) ? sent : 'OTHER', pattern ?? 'unmatched']
      requests.inc({ method, route, status })
      durations.observe({ method, route }, durationMs / 1000)
      for (const { code } of errors) failures.inc({ code })
    })
    done()
  },
  { name: 'duet-metrics', dependencies: ['duet-request-logger', 'duet-db'] },
)
