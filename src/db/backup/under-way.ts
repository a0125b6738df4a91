// Whether any process is making a backup. Its snapshot may name files that have lost their rows since.
import { randomUUID } from 'node:crypto'
import { RecordId } from 'surrealdb'
import type { Link } from '../connection/link.js'
import { run } from '../connection/statements.js'

const RENEW_MS = 20_000
const NOTE = 'UPSERT $id SET isBackup = true, until = time::now() + 2m RETURN NONE'

/** An embedded store has one process, and its backup must work on a full disk. */
const inProcess = new WeakMap<Link, number>()

const count = (link: Link, by: number): void => void inProcess.set(link, (inProcess.get(link) ?? 0) + by)

/** Call it before the snapshot is taken. It gives what ends it. */
export async function noteBackup(link: Link): Promise<() => Promise<unknown>> {
  const id = new RecordId('_duet', `backup ${randomUUID()}`)
  // A user who may only read can still make a backup.
  const send = async (text: string): Promise<unknown> =>
    link.isServer && run(link.call, text, { id }).catch(() => undefined)
  count(link, 1)
  await send(NOTE)
  const renewal = setInterval(() => void send(NOTE), RENEW_MS).unref()
  return () => {
    clearInterval(renewal)
    count(link, -1)
    return send('DELETE _duet WHERE id = $id OR (isBackup AND until < time::now())')
  }
}

export const isBackingUp = async (link: Link): Promise<boolean> =>
  link.isServer
    ? (await run(link.call, '(SELECT id FROM _duet WHERE isBackup AND until > time::now()) != []')) === true
    : (inProcess.get(link) ?? 0) > 0
