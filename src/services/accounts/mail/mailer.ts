import type { Ctx } from '../../../core/request/ctx.js'

export interface Mail {
  to: string
  name?: string
  subject: string
  text?: string
  html?: string
}

export interface MailTransport {
  /** `id` is the same for each attempt at the same text, so that a mailbox can drop a repeat. */
  send: (mail: Mail, id: string) => Promise<unknown>
}

export type Post = (ctx: Ctx, values: object) => Promise<void>

export interface Mailer {
  /**
   * `write` runs in a job, for each attempt, and gives nothing if there is nothing to send. So a link is never stored
   * with its job, and the time of the request's answer tells nothing.
   */
  define: (name: string, write: (ctx: Ctx, values: unknown) => Promise<Mail | undefined>) => Post
  idle: () => Promise<void>
}
