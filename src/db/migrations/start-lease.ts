import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { isList } from '../../core/helpers/objects.js'
import { type Call, isConflict, run } from '../connection/statements.js'
import { defineSystemTables } from './catalog.js'

const TAKE = `UPSERT _duet:lease SET holder = $holder, until = time::now() + 5s
  WHERE holder = NONE OR holder = $holder OR until < time::now()`

/** Lets one instance at a time prepare a shared database. The lease of one that dies runs out by itself. */
export async function withStartLease<T>(call: Call, work: () => Promise<T>): Promise<T> {
  const holder = randomUUID()
  const take = async (): Promise<boolean> => {
    try {
      await defineSystemTables(call)
      const taken = await run(call, TAKE, { holder })
      return isList(taken) && taken.length > 0
    } catch (thrown) {
      if (isConflict(thrown)) return false
      throw thrown
    }
  }
  while (!(await take())) await sleep(50 + Math.random() * 100)
  const renewal = setInterval(() => void call(TAKE, { holder }).catch(() => undefined), 1000)
  try {
    return await work()
  } finally {
    clearInterval(renewal)
    await call('DELETE _duet:lease WHERE holder = $holder', { holder }).catch(() => undefined)
  }
}
