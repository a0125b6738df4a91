import { setTimeout as sleep } from 'node:timers/promises'
import { KeyedLock } from '../core/helpers/keyed-lock.js'
import type { Change, Store } from '../db/store/store.js'
import { changing, type JobRow, rewrite } from './rows.js'

export const LEASE_MS = 15_000
const HEARTBEAT_MS = 5000
const RETRY_MS = 500

export const leaseEnd = (): Date => new Date(Date.now() + LEASE_MS)

type Changes = (job: JobRow) => Change[] | Promise<Change[]>

/** An attempt's hold on its job. Each write holds only while the job still names that attempt. */
export class Lease {
  readonly #writes = new KeyedLock()
  readonly #heartbeat: NodeJS.Timeout

  constructor(
    private readonly store: Store,
    private job: JobRow,
    onLost: () => void,
  ) {
    const renew = async (): Promise<void> => {
      const isHeld = await this.#write((held) => changing(held, { leaseEnd: leaseEnd() })).catch(
        () => this.#msLeft > HEARTBEAT_MS / 2,
      )
      if (!isHeld) onLost()
    }
    this.#heartbeat = setInterval(() => void renew(), HEARTBEAT_MS).unref()
  }

  get #msLeft(): number {
    return Number(this.job.leaseEnd) - Date.now()
  }

  /** False if the lease was lost. While the database is away, it tries until the lease is over. */
  async end(changesFor: Changes, isHurried: () => boolean): Promise<boolean> {
    clearInterval(this.#heartbeat)
    for (;;) {
      try {
        return await this.#write(changesFor)
      } catch (thrown) {
        if (this.#msLeft < 0 || isHurried()) throw thrown
        await sleep(RETRY_MS)
      }
    }
  }

  #write(changesFor: Changes): Promise<boolean> {
    return this.#writes.run('', async () => {
      const { lease } = this.job
      const written = await rewrite(this.store, this.job, (job) =>
        job.lease === lease ? changesFor(job) : undefined,
      )
      if (written?.lease === lease) this.job = written
      return written !== undefined
    })
  }
}
