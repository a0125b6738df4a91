import { unavailable } from './statements.js'

/** Lets so many holders in at once, and the others in order of arrival. */
export class Slots {
  readonly #waiting = new Set<() => void>()

  constructor(
    private free: number,
    private readonly patienceMs: number,
  ) {}

  async take(): Promise<void> {
    if (this.free > 0) {
      this.free -= 1
      return
    }
    await new Promise<void>((resolve, reject) => {
      const enter = (): void => {
        clearTimeout(timer)
        resolve()
      }
      const timer = setTimeout(() => {
        this.#waiting.delete(enter)
        reject(unavailable('too many transactions are open'))
      }, this.patienceMs)
      this.#waiting.add(enter)
    })
  }

  release(): void {
    const [next] = this.#waiting
    if (!next) this.free += 1
    else if (this.#waiting.delete(next)) next()
  }
}
