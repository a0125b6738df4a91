// Which tables the running instances of a server serve. An entry runs out unless its instance renews it.
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { RecordId } from 'surrealdb'
import { isList } from '../../core/helpers/objects.js'
import type { Link } from '../connection/link.js'
import { type Call, run } from '../connection/statements.js'

export const PRESENCE_TABLE = '_instance'

const LIFE_MS = 5000

export class Presence {
  readonly #id = new RecordId(PRESENCE_TABLE, randomUUID())

  constructor(private readonly tables: string[]) {}

  renew(call: Call): Promise<unknown> {
    return run(call, `UPSERT $id SET tables = $tables, until = time::now() + ${LIFE_MS}ms RETURN NONE`, {
      id: this.#id,
      tables: this.tables,
    })
  }

  async leave(call: Call): Promise<void> {
    await call(
      `DELETE ${PRESENCE_TABLE} WHERE id = $id OR until < time::now()`,
      { id: this.#id },
      1000,
    ).catch(() => undefined)
  }
}

/** Whether no other instance serves the table. It waits for the entry of one that has just died to run out. */
export async function isAloneOn(link: Link, table: string): Promise<boolean> {
  for (const deadline = performance.now() + LIFE_MS + 500; link.isServer; await sleep(250)) {
    const others = await run(
      link.call,
      `SELECT * FROM ${PRESENCE_TABLE} WHERE until > time::now() AND $table IN tables`,
      { table },
    )
    if (isList(others) && others.length === 0) return true
    if (performance.now() > deadline) return false
  }
  return true
}
