import { domainToASCII } from 'node:url'
import { createTransport } from 'nodemailer'
import { pickBy } from '../core/helpers/objects.js'
import { isLoopback, readFlag, readMailbox } from '../core/settings/formats.js'
import type { MailTransport } from '../services/accounts/mail/mailer.js'

const TIMEOUTS = { connectionTimeout: 10_000, greetingTimeout: 10_000, socketTimeout: 30_000 }

/** A text that is no percent-encoding was typed plainly. */
function decoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/** From the URL as it was typed, since `URL` encodes some signs and leaves others. */
function loginIn(smtpUrl: string): { user: string; pass: string } | undefined {
  const [, user, pass = ''] = /^\w+:\/\/([^:/?#]*)(?::([^/?#]*))?@[^@/?#]*(?:[/?]|$)/.exec(smtpUrl) ?? []
  return user ? { user: decoded(user), pass: decoded(pass) } : undefined
}

export function smtpOptions(smtpUrl: string): Record<string, unknown> {
  const url = new URL(smtpUrl)
  const textOf = (name: string): string | undefined => url.searchParams.get(name) ?? undefined
  const flagOf = (name: string): boolean | undefined =>
    url.searchParams.has(name) ? readFlag(textOf(name) ?? '') : undefined
  const [auth, ignoreTLS = false] = [loginIn(smtpUrl), flagOf('ignoreTLS')]
  return {
    ...TIMEOUTS,
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port) || undefined,
    secure: url.protocol === 'smtps:' || url.port === '465',
    auth,
    ignoreTLS,
    // Or whoever sits in between could hide the offer of STARTTLS, and read the password.
    requireTLS: flagOf('requireTLS') ?? (auth !== undefined && !isLoopback(url) && !ignoreTLS),
    name: textOf('name'),
    tls: pickBy(
      { rejectUnauthorized: flagOf('tls.rejectUnauthorized'), servername: textOf('tls.servername') },
      (value) => value !== undefined,
    ),
  }
}

export function smtpTransport(smtpUrl: string, mailFrom: string): MailTransport {
  const [transport, from] = [createTransport(smtpOptions(smtpUrl)), readMailbox(mailFrom)]
  return {
    send: ({ to, name = '', subject, text, html }, id) =>
      transport.sendMail({
        from,
        messageId: `<${id}@${domainToASCII(from?.address.split('@').at(-1) ?? '')}>`,
        to: { address: to, name: name.replace(/\p{Cc}+/gu, ' ') },
        subject,
        text,
        html,
        headers: { 'Auto-Submitted': 'auto-generated' },
      }),
  }
}
