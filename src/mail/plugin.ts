import { hash } from 'node:crypto'
import fp from 'fastify-plugin'
import { errAsync, type ResultAsync } from 'neverthrow'
import { z } from 'zod'
import type { AppError } from '../core/errors/define-error.js'
import { describe } from '../core/errors/describe-error.js'
import { errors } from '../core/errors/errors.js'
import { Fault, orThrow } from '../core/errors/results.js'
import type { Ctx } from '../core/request/ctx.js'
import { DUET } from '../core/request/keys.js'
import { type EnqueueOptions, type JobHandle, OWN_JOBS, ownJob } from '../jobs/definition.js'
import { emailSchema } from '../services/accounts/email.js'
import { Links, MailedLink } from '../services/accounts/mail/links.js'
import type { Mail, Mailer, MailTransport } from '../services/accounts/mail/mailer.js'

declare module 'fastify' {
  interface FastifyInstance {
    mail: {
      /** Adds a job that sends it. With a transaction's or a listener's `ctx`, that commits with it. */
      send(
        ctx: Ctx,
        mail: { to: string; subject: string; text?: string; html?: string },
        options?: EnqueueOptions,
      ): ResultAsync<{ id: string }, AppError>
    }
  }
}

/** @internal */
declare module '../core/request/keys.js' {
  interface Internals {
    /** Absent without mail. */
    links?: Links
  }
}

/** For about three quarters of an hour. */
const RETRIES = { attempts: 10, retryDelay: 5, timeout: 120, concurrency: 4 }

const mailSchema = z
  .object({
    to: z
      .string()
      .trim()
      .refine((to) => emailSchema.safeParse(to).success, 'Give one email address'),
    subject: z.string().max(1000),
    text: z.string().optional(),
    html: z.string().optional(),
  })
  .refine(({ text, html }) => text !== undefined || html !== undefined, 'Give text, html or both')

export const mailPlugin = fp<{ transport?: MailTransport }>(
  async (app, options) => {
    const { database, jobs, registry, settings } = app[DUET]
    const { smtpUrl, mailFrom, publicUrl } = settings
    if (!smtpUrl || !mailFrom || !publicUrl) {
      const fault = 'mail.send needs the settings SMTP_URL, MAIL_FROM and PUBLIC_URL'
      app.decorate('mail', { send: () => errAsync(errors.internal({ cause: new Error(fault) })) })
      return
    }
    const transport = options.transport ?? (await import('./smtp.js')).smtpTransport(smtpUrl, mailFrom)

    const mailJob = (
      name: string,
      input: z.ZodType,
      write: (ctx: Ctx, input: unknown) => Mail | undefined | Promise<Mail | undefined>,
    ): JobHandle<unknown> =>
      jobs.add(
        ownJob({
          ...{ ...RETRIES, name, input },
          async run(ctx, given, { id, parentId }) {
            try {
              const mail = await write(ctx, given)
              if (mail) await transport.send(mail, hash('sha256', id + JSON.stringify(mail)).slice(0, 32))
            } catch (thrown) {
              const cause = describe(thrown instanceof Fault ? thrown.error : thrown)
              app.log.error({ parent_req_id: parentId, cause }, 'mail was not sent')
              throw thrown
            }
          },
        }),
      )

    const mailer: Mailer = {
      define(name, write) {
        const facts = z.object({ json: z.string() })
        const job = mailJob(`mail.${name}`, facts, (ctx, input) =>
          write(ctx, JSON.parse(facts.parse(input).json)),
        )
        return async (ctx, values) => void orThrow(await job.enqueue(ctx, { json: JSON.stringify(values) }))
      },
      idle: () => jobs.worker.idle(`${OWN_JOBS}mail`),
    }
    const plain = mailJob('mail', mailSchema, (_ctx, mail) => mailSchema.parse(mail))
    app.decorate('mail', { send: (ctx, mail, more) => plain.enqueue(ctx, mail, more) })
    registry.add(MailedLink)
    app[DUET].links = new Links(database, registry, mailer, publicUrl)
  },
  { name: 'duet-mail', dependencies: ['duet-jobs'] },
)
