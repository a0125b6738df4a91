// A key and a link's token have one form: what it is, the id of its record, and 256 random bits. Only the hash of
// those bits is stored. They cannot be guessed, so a quick hash is enough.
import { createHash, randomBytes } from 'node:crypto'

export type SecretKind = 'duet' | 'duetlink'

export const digest = (text: string): string => createHash('sha256').update(text).digest('base64url')

export function newSecret(kind: SecretKind): { hash: string; spell: (id: string) => string } {
  const bits = randomBytes(32).toString('base64url')
  return { hash: digest(bits), spell: (id) => `${kind}_${id}_${bits}` }
}

export function readSecret(kind: SecretKind, text: string): { id: string; hash: string } | undefined {
  const [, found, id, bits] = /^([a-z]+)_([0-9a-f]{28})_([\w-]{43})$/.exec(text) ?? []
  return found === kind && id && bits ? { id, hash: digest(bits) } : undefined
}
