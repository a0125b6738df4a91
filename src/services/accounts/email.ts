import { domainToASCII, domainToUnicode } from 'node:url'
import { z } from 'zod'

// RFC 5322's dot-atom or quoted string, and a domain with a dot. RFC 6532 allows both any character outside ASCII.
const ATOM = String.raw`[^\x00-\x20\x7f"(),.:;<>@[\\\]]+`
const QUOTED = String.raw`"(?:[^\x00-\x1f\x7f"\\]|\\[ -~])+"`
const LETTERS = String.raw`[^\x00-/:-@[-\x60{-\x7f]+`
const LABEL = `${LETTERS}(?:-+${LETTERS})*`
const ADDRESS = new RegExp(String.raw`^(?:${ATOM}(?:\.${ATOM})*|${QUOTED})@${LABEL}(?:\.${LABEL})+$`)

function split(email: string): [local: string, domain: string] {
  const at = email.lastIndexOf('@') + 1
  return [email.slice(0, at), email.slice(at)]
}

/** No character that cannot be seen, and a domain that is a name, written as DNS would find it. */
function isReachable(email: string): boolean {
  const [, domain] = split(email)
  const forms = [domainToASCII(domain), domainToUnicode(domain)]
  const isPlain = /^[ -~]*$/.test(domain)
  return (
    !/[\p{C}\p{Zl}\p{Zp}]|(?! )\p{Zs}/u.test(email) &&
    !/\.\d+$/.test(domain) &&
    (isPlain || forms.includes(domain))
  )
}

export const normalEmail = (email: string): string => email.trim().toLowerCase().normalize()

export const emailSchema = z
  .string()
  .trim()
  .toLowerCase()
  .normalize()
  .max(254, { abort: true })
  .check(z.email({ pattern: ADDRESS, abort: true }))
  .refine(isReachable, 'Invalid email address')

/** An international domain can also be written in punycode, which is what a browser's form may send. */
export function spellingsOf(email: string): string[] {
  const [local, domain] = split(email)
  const others = /xn--|[^ -~]/.test(domain) ? [domainToASCII(domain), domainToUnicode(domain)] : []
  return [...new Set([domain, ...others.filter(Boolean)])].map((each) => local + each)
}
