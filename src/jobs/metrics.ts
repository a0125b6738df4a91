import { Counter, Gauge, type Registry } from 'prom-client'
import { unlimited } from '../core/lists/budget.js'
import { EVERYTHING } from '../core/lists/conditions.js'
import { Sieve } from '../core/lists/sieve.js'
import { LAST_ID } from '../db/store/reads.js'
import { rowsFrom, type Store } from '../db/store/store.js'
import { Job, JobOrder, jobState, queueOf, QUEUES, readTurn } from './rows.js'
import type { Worker } from './worker.js'

async function countByState(store: Store): Promise<Map<unknown, number>> {
  const sieve = new Sieve((...read) => store.getEach(...read))
  const counts = await store.count(Job, { anyOf: EVERYTHING, budget: unlimited(), sieve }, 'state')
  return new Map(counts.map(({ value, count }) => [value, count]))
}

/** One read for each name that has a job waiting. */
async function longestWaits(store: Store): Promise<Map<string, number>> {
  const waits = new Map<string, number>()
  for (let after = ''; ;) {
    const [first] = await rowsFrom(store, JobOrder, { prefix: QUEUES, after, limit: 1, only: [] })
    if (!first) return waits
    const { name, time } = readTurn(first.id)
    waits.set(name, Math.max(Date.now() - time, 0) / 1000)
    after = queueOf(name) + LAST_ID
  }
}

/** Gives the counter of attempts. While the database is away, the gauges have no values. */
export function addJobMetrics(registry: Registry, worker: Worker): Counter {
  const registers = [registry]
  new Gauge({
    name: 'duet_jobs',
    help: 'The stored jobs of all instances, by state.',
    labelNames: ['state'],
    registers,
    async collect() {
      const counts = worker.hasJobs
        ? await countByState(worker.store).catch(() => undefined)
        : new Map<unknown, number>()
      this.reset()
      if (counts) for (const state of jobState.options) this.set({ state }, counts.get(state) ?? 0)
    },
  })
  new Gauge({
    name: 'duet_job_wait_seconds',
    help: 'How long the oldest job that is due has waited, by name.',
    labelNames: ['name'],
    registers,
    async collect() {
      const waits = worker.hasJobs ? await longestWaits(worker.store).catch(() => []) : []
      this.reset()
      for (const [name, seconds] of waits) this.set({ name }, seconds)
    },
  })
  return new Counter({
    name: 'duet_job_attempts_total',
    help: "This instance's attempts, by the job's name and whether they failed.",
    labelNames: ['name', 'outcome'],
    registers,
  })
}
