import { setTimeout as sleep } from 'node:timers/promises'
import {
  type LiveMessage,
  type RpcEngine,
  ServerError,
  type Surreal,
  type SurrealEngine,
  Table,
  type Uuid,
} from 'surrealdb'
import { isObject } from '../../core/helpers/objects.js'
import type { RowCodec } from './codec.js'
import { type Call, run, type StatementResult, unavailable } from './statements.js'

export type Engine = SurrealEngine & Pick<RpcEngine, 'send'>

/** One connection, which ends for good when it is lost: the SDK's own reconnect would send pending writes again. */
export class Link {
  /** Counts every round trip. */
  onCall?: () => void
  readonly lost: Promise<void>

  constructor(
    private readonly surreal: Surreal,
    private readonly engine: Engine,
    private readonly codec: RowCodec,
    private readonly isEmbedded: boolean,
  ) {
    this.lost = new Promise((resolve) => surreal.subscribe('disconnected', resolve))
  }

  /** Goes to the engine directly: the SDK's query builder hides which statement failed, and costs more. */
  async send<Answer>(method: string, params: unknown[] = [], txn?: Uuid): Promise<Answer> {
    this.onCall?.()
    try {
      return await this.engine.send({ method, params, txn })
    } catch (thrown) {
      const isOurOwnFault =
        thrown instanceof ServerError || (this.surreal.status === 'connected' && this.isEmbedded)
      throw isOurOwnFault ? thrown : unavailable('the database connection is lost', thrown)
    }
  }

  readonly call: Call = (text, parameters = {}) => this.send<StatementResult[]>('query', [text, parameters])

  async listen(
    table: string,
  ): Promise<{ messages: AsyncIterator<LiveMessage>; kill: () => Promise<unknown> }> {
    // The engine answers LIVE with the query's UUID.
    const id = (await run(this.call, 'LIVE SELECT * FROM $table', { table: new Table(table) })) as Uuid
    const messages = this.engine.liveQuery(id)[Symbol.asyncIterator]()
    const kill = (): Promise<unknown> =>
      Promise.allSettled([messages.return?.(), this.call('KILL $id', { id })])
    return { messages, kill }
  }

  async close(): Promise<void> {
    if (this.isEmbedded) await this.#stopNotifications().catch(() => undefined)
    await this.surreal.close()
  }

  /**
   * Once it has built an index, the engine never ends its wait for the next notification, which keeps the process
   * alive. The wait is not renewed if the engine is closed while it handles one, so we send it one.
   */
  async #stopNotifications(): Promise<void> {
    await run(this.call, 'DEFINE TABLE IF NOT EXISTS _closing; LIVE SELECT * FROM _closing')
    const closed = new Promise<void>((resolve) => {
      this.codec.onMessage = (message) => {
        if (isObject(message) && 'action' in message) resolve(this.engine.close())
      }
    })
    await run(this.call, 'UPSERT _closing:signal SET count += 1')
    await Promise.race([closed, sleep(1000, undefined, { ref: false })])
  }
}
