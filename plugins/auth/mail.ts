import fp from 'fastify-plugin'
import { describe } from '../../src/core/errors/describe-error.js'
import { DUET } from '../../src/core/request/keys.js'
import { Links, MailedLink } from '../../src/services/accounts/mail/links.js'
import { Mailer, type MailTransport } from '../../src/services/accounts/mail/mailer.js'

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    /** Absent without mail. */
    links?: Links
  }
}

/** Sends the links of a sign-up and a password reset. */
export const mailPlugin = fp<{ transport?: MailTransport }>(
  async (app, options) => {
    const { database, registry, settings } = app[DUET]
    const { smtpUrl, mailFrom, publicUrl } = settings
    if (!smtpUrl || !mailFrom || !publicUrl) return
    const transport =
      options.transport ??
      (await import('../../src/services/accounts/mail/smtp.js')).smtpTransport(smtpUrl, mailFrom)
    const mailer = new Mailer(transport, (requestId, cause) => {
      app.log.error({ parent_req_id: requestId, cause: describe(cause) }, 'mail was not sent')
    })
    registry.add(MailedLink)
    app[DUET].links = new Links(database, registry, mailer, publicUrl)
    app.addHook('onClose', async () => {
      const count = await mailer.close()
      if (count > 0) app.log.error({ count }, 'stopping with mail unsent')
    })
  },
  { name: 'duet-mail', dependencies: ['duet-db'] },
)
