import { orThrow } from '../../core/errors/results.js'
import type { Ctx } from '../../core/request/ctx.js'
import { addressKey, MinuteLimit } from '../../core/request/minute-limit.js'

const TRIES_A_MINUTE = 30
const MAILS_AN_HOUR = 5

/** The limits of a route that lets a stranger make an account or cause a mail. They are blind to who has an account. */
export class StrangerLimits {
  readonly #tries = new MinuteLimit('tries from one address', TRIES_A_MINUTE)
  readonly #mails = new MinuteLimit('mails to one address', MAILS_AN_HOUR, 60)

  countTry(ctx: Ctx): void {
    const { address } = ctx.identity
    if (address) orThrow(this.#tries.take(addressKey(address())))
  }

  countMail(email: string): void {
    orThrow(this.#mails.take(email))
  }
}
