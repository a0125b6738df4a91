import { unavailable } from './statements.js'

const MAX_WAITING = 25_000

export interface Job<Request, Answer> {
  request: Request
  resolve: (answer: Answer) => void
  reject: (reason: unknown) => void
}

export interface BatchLimits {
  size: number
  inFlight: number
}

/**
 * Hands over together the requests that arrive in one turn of the event loop, or while earlier calls are in
 * flight. A request never joins a batch that has left, so it sees every write acknowledged before it.
 */
export class Batcher<Request, Answer> {
  readonly #waiting: Job<Request, Answer>[] = []
  #inFlight = 0
  #scheduled = false

  /** `serve` settles each job. If it throws, the jobs that are left fail with that. */
  constructor(
    private readonly serve: (jobs: Job<Request, Answer>[]) => Promise<void>,
    private readonly limits: BatchLimits,
  ) {}

  add(request: Request): Promise<Answer> {
    if (this.#waiting.length >= MAX_WAITING) return Promise.reject(unavailable('the database queue is full'))
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, resolve, reject })
      this.#schedule()
    })
  }

  #schedule(): void {
    if (this.#scheduled || this.#waiting.length === 0 || this.#inFlight >= this.limits.inFlight) return
    this.#scheduled = true
    setImmediate(() => {
      this.#scheduled = false
      void this.#dispatch(this.#waiting.splice(0, this.limits.size))
      this.#schedule()
    })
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
