import { createTransport } from 'nodemailer'
import { isLoopback } from '../../../core/settings/formats.js'
import type { MailTransport } from './mailer.js'

const TIMEOUTS = { connectionTimeout: 10_000, greetingTimeout: 10_000, socketTimeout: 30_000 }

export function smtpTransport(smtpUrl: string, from: string): MailTransport {
  const url = new URL(smtpUrl)
  // Or whoever sits in between could hide the offer of STARTTLS, and read the password.
  const requireTLS = url.username !== '' && !isLoopback(url) && !url.searchParams.has('ignoreTLS')
  if (requireTLS && !url.searchParams.has('requireTLS')) url.searchParams.set('requireTLS', 'true')
  for (const [name, time] of Object.entries(TIMEOUTS)) url.searchParams.set(name, String(time))
  const transport = createTransport(url.href)
  return {
    send: ({ to, name = '', subject, text }) =>
      transport.sendMail({
        from,
        to: { address: to, name: name.replace(/\p{Cc}+/gu, ' ') },
        subject,
        text,
        headers: { 'Auto-Submitted': 'auto-generated' },
      }),
  }
}
