// Which addresses a webhook may reach.
import type { LookupAddress } from 'node:dns'
import { lookup } from 'node:dns/promises'
import { isIP } from 'node:net'
import ipaddr from 'ipaddr.js'

export type ResolveHost = (host: string) => Promise<LookupAddress[]>

export class ForbiddenAddress extends Error {
  constructor() {
    super('This leads to a loopback, private or reserved address. To allow one, list it in WEBHOOK_ALLOW')
  }
}

type Range = [ipaddr.IPv4 | ipaddr.IPv6, number]

function rangeOf(text: string): Range {
  if (ipaddr.isValidCIDR(text)) return ipaddr.parseCIDR(text)
  const address = ipaddr.process(text)
  return [address, address.kind() === 'ipv4' ? 32 : 128]
}

/** Outside it, an IPv6 address is reserved, or stands for one of IPv4. */
const GLOBAL_IPV6 = rangeOf('2000::/3')

export const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, '')

/** What it gives resolves a host, and throws `ForbiddenAddress` if any of its addresses is closed. */
export function guardedResolver(
  allowed: readonly string[],
  resolve: ResolveHost = (host) => lookup(host, { all: true }),
): ResolveHost {
  const ranges = allowed.map(rangeOf)
  function isOpen({ address }: LookupAddress): boolean {
    const parsed = ipaddr.process(address)
    const isIn = ([start, bits]: Range): boolean =>
      start.kind() === parsed.kind() && parsed.match(start, bits)
    return (
      (parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || isIn(GLOBAL_IPV6))) || ranges.some(isIn)
    )
  }
  return async (host) => {
    const family = isIP(host)
    const addresses = family ? [{ address: host, family }] : await resolve(host)
    if (!addresses.every(isOpen)) throw new ForbiddenAddress()
    return addresses
  }
}
