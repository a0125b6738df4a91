import { setTimeout as sleep } from 'node:timers/promises'
import { isObject } from '../../core/helpers/objects.js'
import type { RowCodec } from './codec.js'
import type { Engine } from './link.js'
import { type Call, run, type StatementResult } from './statements.js'

const SIGNAL_WAIT_MS = 1000

/**
 * Once it has built an index, the embedded engine never ends its wait for the next notification, which keeps the
 * process alive. The wait is not renewed if the engine is closed while it handles one, so we send it one.
 */
export async function stopNotifications(engine: Engine, codec: RowCodec): Promise<void> {
  const call: Call = (text) =>
    engine.send<string, unknown[], StatementResult[]>({ method: 'query', params: [text] })
  await run(call, 'DEFINE TABLE IF NOT EXISTS _closing')
  const liveId = String(await run(call, 'LIVE SELECT * FROM _closing'))
  const closed = new Promise<void>((resolve) => {
    codec.onMessage = (message) => {
      // Only this query's notification proves that the engine has taken up the write below.
      if (isObject(message) && String(message.id) === liveId) resolve(engine.close())
    }
  })
  await run(call, 'UPSERT _closing:signal SET count += 1')
  await Promise.race([closed, sleep(SIGNAL_WAIT_MS, undefined, { ref: false })])
}
