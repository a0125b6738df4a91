import { inCalls } from '../connection/call-size.js'
import { unavailable } from '../connection/statements.js'

const MAX_WAITING = 25_000

export interface Job<Request, Answer> {
  request: Request
  resolve: (answer: Answer) => void
  reject: (reason: unknown) => void
}

export interface BatchLimits<Request> {
  /** A batch of this many need not wait for the end of the turn. */
  enough: number
  size: number
  inFlight: number
  /** The bytes that a request adds to its call, or to the answer. */
  weigh?: (request: Request) => number
}

/**
 * Hands over together the requests that arrive in one turn of the event loop, or while earlier calls are in
 * flight. A request never joins a batch that has left, so it sees every write acknowledged before it.
 */
export class Batcher<Request, Answer> {
  readonly #waiting: Job<Request, Answer>[] = []
  #inFlight = 0
  #atEndOfTurn: NodeJS.Immediate | undefined
  #isLeaving = false

  /** `serve` settles each job. If it throws, the jobs that are left fail with that. */
  constructor(
    private readonly serve: (jobs: Job<Request, Answer>[]) => Promise<void>,
    private readonly limits: BatchLimits<Request>,
  ) {}

  add(request: Request): Promise<Answer> {
    if (this.#waiting.length >= MAX_WAITING) return Promise.reject(unavailable('the database queue is full'))
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, resolve, reject })
      this.#schedule()
    })
  }

  #schedule(): void {
    if (this.#waiting.length === 0 || this.#inFlight >= this.limits.inFlight) return
    if (this.#waiting.length < this.limits.enough) {
      this.#atEndOfTurn ??= setImmediate(this.#send)
    } else if (!this.#isLeaving) {
      // Leaving early lets the database work while Node reads further requests. It still waits for the promises
      // that are ready to run, so that the loads of one request stay together.
      this.#isLeaving = true
      queueMicrotask(() => process.nextTick(this.#send))
    }
  }

  readonly #send = (): void => {
    clearImmediate(this.#atEndOfTurn)
    this.#atEndOfTurn = undefined
    this.#isLeaving = false
    const { size, weigh } = this.limits
    const [batch = []] = inCalls(this.#waiting, size, ({ request }) => weigh?.(request) ?? 0)
    void this.#dispatch(this.#waiting.splice(0, batch.length))
    this.#schedule()
  }

  async #dispatch(jobs: Job<Request, Answer>[]): Promise<void> {
    this.#inFlight += 1
    try {
      await this.serve(jobs)
    } catch (thrown) {
      for (const job of jobs) job.reject(thrown)
    }
    this.#inFlight -= 1
    this.#schedule()
  }
}
