import { randomBytes } from 'node:crypto'
import { hash, verify } from '@node-rs/argon2'
import { errors } from '../../core/errors/errors.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { Fault } from '../../core/errors/results.js'

// OWASP's minimum for Argon2id, which is the library's default algorithm.
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 }

// Two of Node's four worker threads, so that a flood of logins leaves the others to file and DNS work.
const LANES = 2
const MAX_WAITING = 200

const lanes = new KeyedLock()
let waiting = 0
let started = 0

async function inLane<T>(work: () => Promise<T>): Promise<T> {
  if (waiting >= MAX_WAITING) throw new Fault(errors.unavailable({ reason: 'the password queue is full' }))
  waiting += 1
  try {
    return await lanes.run(String(started++ % LANES), work)
  } finally {
    waiting -= 1
  }
}

const generated = new Set<string>()

export function generatePassword(): string {
  const password = randomBytes(12).toString('hex')
  generated.add(password)
  return password
}

/** It is random enough, whatever a program's policy asks of people. Only a start and tests make such. */
export const isGenerated = (password: string): boolean => generated.has(password)

// Keyboards differ in how they encode an accented letter.
export const hashPassword = (password: string): Promise<string> =>
  inLane(() => hash(password.normalize(), COST))

export const verifyPassword = (hashed: string, password: string): Promise<boolean> =>
  inLane(() => verify(hashed, password.normalize()))
