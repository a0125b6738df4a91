// How the text of a setting is read.
import ipaddr from 'ipaddr.js'
import { z } from 'zod'

export const wholeNumber = (min: number, max: number): z.ZodType<number, string> => {
  const error = `must be a whole number from ${min} to ${max}`
  return z
    .string()
    .trim()
    .regex(/^\d+$/, error)
    .transform(Number)
    .pipe(z.number().min(min, error).max(max, error))
}

export const splitList = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean)

export const isOrigin = (text: string): boolean =>
  /^https?:\/\/[^/?#*]+\/?$/i.test(text) && URL.canParse(text)

export const isProxyRange = (text: string): boolean =>
  ['loopback', 'linklocal', 'uniquelocal'].includes(text) || ipaddr.isValid(text) || ipaddr.isValidCIDR(text)

export function readTrustProxy(text: string): boolean | number | string[] {
  if (/^(true|on|yes)$/i.test(text)) return true
  if (/^(false|off|no|0)$/i.test(text)) return false
  return /^\d+$/.test(text) ? Number(text) : splitList(text)
}

export const flag = (byDefault: boolean): z.ZodType<boolean, string | undefined> =>
  z
    .string()
    .trim()
    .pipe(
      z.stringbool({
        truthy: ['true', 'on', 'yes', '1'],
        falsy: ['false', 'off', 'no', '0'],
        error: 'must be true or false',
      }),
    )
    .default(byDefault)

export const optionalText = z.string().trim().min(1, 'cannot be empty').optional()

export const isBaseUrl = (text: string): boolean =>
  /^https?:\/\/[^\s/?#@;]+(\/[^\s/\\?#;][^\s?#;]*|\/)?$/i.test(text) && URL.canParse(text)

export const SMTP_OPTIONS = ['ignoreTLS', 'requireTLS', 'tls.rejectUnauthorized', 'tls.servername', 'name']

export function isSmtpUrl(text: string): boolean {
  const url = URL.parse(text)
  return (
    url !== null &&
    /^smtps?:$/.test(url.protocol) &&
    url.hostname !== '' &&
    url.pathname.length < 2 &&
    url.hash === ''
  )
}

export const isLoopback = ({ hostname }: URL): boolean => /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname)
