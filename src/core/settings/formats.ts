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

/** An app's web view and a browser's extension have schemes of their own. */
export const isOrigin = (text: string): boolean =>
  /^(?!(file|wss?|ftp):)[a-z][a-z\d+.-]*:\/\/[^/?#*]+\/?$/i.test(text) && URL.canParse(text)

/** As a browser sends it. `URL.origin` is "null" for a scheme that is not the web's. */
export function originOf(url: URL): string {
  return url.origin === 'null' ? `${url.protocol}//${url.host}` : url.origin
}

export const isAddressRange = (text: string): boolean => ipaddr.isValid(text) || ipaddr.isValidCIDR(text)

export const isProxyRange = (text: string): boolean =>
  ['loopback', 'linklocal', 'uniquelocal'].includes(text) || isAddressRange(text)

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

export const SMTP_FLAGS = ['ignoreTLS', 'requireTLS', 'tls.rejectUnauthorized']
export const SMTP_OPTIONS = [...SMTP_FLAGS, 'tls.servername', 'name']

/** An option without a value is on. Undefined for a value that means neither. */
export const readFlag = (text: string): boolean | undefined => text === '' || flag(false).safeParse(text).data

const MAILBOX = /^(?:(?:"([^\r\n]*)"|([^\r\n<>]*?))\s*<([^<>]+)>|([^<>]+))$/
const SENDER =
  /^[^\s\p{C}"(),.:;<>@[\\\]]+(\.[^\s\p{C}"(),.:;<>@[\\\]]+)*@[\p{L}\p{M}\d_-]+(\.[\p{L}\p{M}\d_-]+)*$/u

/** An address, or a name and one. */
export function readMailbox(text: string): { name: string; address: string } | undefined {
  const [, quoted, plain, bracketed, bare] = MAILBOX.exec(text) ?? []
  const address = bracketed ?? bare ?? ''
  return SENDER.test(address) ? { name: quoted?.replace(/\\(.)/g, '$1') ?? plain ?? '', address } : undefined
}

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

export const isBucketUrl = (text = ''): boolean => /^https?:/i.test(text)

export const isFilesUrl = (text: string): boolean =>
  isBucketUrl(text) ? isBaseUrl(text) : text.startsWith('file:///') || !/^(\w[\w+.-]+:|$)/.test(text)
