import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { Fault } from '../../../core/errors/results.js'
import { KeyedLock } from '../../../core/helpers/keyed-lock.js'
import type { Ctx } from '../../../core/request/ctx.js'
import { systemCtx } from '../../../core/request/request-record.js'
import { onceCommitted } from '../../../db/ctx-transaction.js'

const MAX_WAITING = 1000
const AT_ONCE = 4
const CLOSE_GRACE_MS = 2000

/** Plain text alone, so that nothing in it can be markup. */
export interface Mail {
  to: string
  name?: string
  subject: string
  text: string
}

export interface MailTransport {
  send: (mail: Mail) => Promise<unknown>
}

/** Writes and sends mail after the request has had its answer, whose time therefore tells nothing. */
export class Mailer {
  readonly #lanes = new KeyedLock()
  readonly #waiting = new Set<Promise<void>>()
  #started = 0

  constructor(
    private readonly transport: MailTransport,
    private readonly onFailure: (requestId: string, cause: unknown) => void,
  ) {}

  /** `write` gets the server's own `Ctx`, and gives nothing if there is nothing to send. */
  post(request: Ctx, write: (ctx: Ctx) => Promise<Mail | undefined>): void {
    const work = async (): Promise<void> => {
      if (this.#waiting.size >= MAX_WAITING) throw new Error('Too many mails are waiting')
      await nextTurn()
      const mail = await write(systemCtx())
      if (mail) await this.#lanes.run(String(this.#started++ % AT_ONCE), () => this.transport.send(mail))
    }
    onceCommitted(request, () => {
      const sending: Promise<void> = work()
        .catch((thrown: unknown) =>
          this.onFailure(request.requestId, thrown instanceof Fault ? thrown.error : thrown),
        )
        .finally(() => this.#waiting.delete(sending))
      this.#waiting.add(sending)
    })
  }

  async idle(): Promise<void> {
    while (this.#waiting.size > 0) await Promise.all(this.#waiting)
  }

  /** Gives the number of mails that it gave up waiting for. */
  async close(): Promise<number> {
    await Promise.race([this.idle(), sleep(CLOSE_GRACE_MS, undefined, { ref: false })])
    return this.#waiting.size
  }
}
