import { setTimeout as sleep } from 'node:timers/promises'
import { z } from 'zod'
import { parseJson } from '../../core/helpers/text.js'
import type { Settings } from '../../core/settings/settings.js'
import type { Engine, Link } from './link.js'
import { failureIn, isConflict, quote, run, type StatementResult } from './statements.js'

const PROBE_INTERVAL_MS = 1000

const expirySchema = z.object({ exp: z.number() })

/** Gives the time at which to sign in again: shortly before the token ends, as a session may end with it. */
async function signIn(engine: Engine, { dbUser: username, dbPassword: password }: Settings): Promise<number> {
  if (username === undefined || password === undefined) return Infinity
  const { access } = await engine.signin({ username, password }, undefined)
  const claims = parseJson(Buffer.from(access.split('.')[1] ?? '', 'base64url').toString()).unwrapOr(
    undefined,
  )
  const life = (expirySchema.safeParse(claims).data?.exp ?? Infinity) * 1000 - Date.now()
  return Date.now() + life * 0.75
}

/**
 * Signs in, then selects the database, and keeps the session in order. The SDK would select first, which from 3.1 on
 * creates nothing. It would also renew its token amid queries, which can deadlock, and sign out if that failed.
 */
export async function openSession(link: Link, engine: Engine, settings: Settings): Promise<void> {
  const { dbNamespace: namespace, dbDatabase: database } = settings
  const renewAt = await signIn(engine, settings)
  const send = (text: string): Promise<StatementResult[]> => engine.send({ method: 'query', params: [text] })
  // A refusal is no fault yet: a user who may not define these can still use them once they exist.
  const refusal = failureIn(
    await send(
      `DEFINE NAMESPACE IF NOT EXISTS ${quote(namespace)}; USE NS ${quote(namespace)}; DEFINE DATABASE IF NOT EXISTS ${quote(database)}`,
    ),
  )
  if (refusal && isConflict(refusal)) throw refusal
  await engine.use({ namespace, database }, undefined)
  await run(send, 'INFO FOR DB')
  void keepSession(link, () => signIn(engine, settings), renewAt)
}

/** A renewal that fails is tried again. If the session ends meanwhile, the probe ends the link. */
async function keepSession(link: Link, renew: () => Promise<number>, renewAt: number): Promise<void> {
  do {
    await sleep(PROBE_INTERVAL_MS, undefined, { ref: false })
    if (Date.now() >= renewAt)
      renewAt = (await link.alone(renew).catch(() => undefined)) ?? Date.now() + PROBE_INTERVAL_MS
  } while (await link.probe())
}
