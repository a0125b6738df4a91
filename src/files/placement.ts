// Whether this instance has its files where the others have theirs.
import { errors } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import { systemCtx } from '../core/request/request-record.js'
import type { Keeping } from './clean-up.js'
import { readUse, Upload, Use } from './rows.js'

const SAMPLE = 10

export class Placement {
  #isRight = false

  constructor(private readonly keeping: Keeping) {}

  /** Nothing if the store has any of the newest files that records use, or if there are none. */
  async fault(): Promise<{ message: string; wouldSplit: boolean } | undefined> {
    if (this.#isRight) return undefined
    const { database, files } = this.keeping
    const uses = await database.storeFor(systemCtx()).page(Use, { where: {}, limit: SAMPLE })
    const sizes = await Promise.all(uses.map((use) => files.sizeOf(readUse(use).file)))
    this.#isRight = sizes.some((size) => size !== undefined)
    if (this.#isRight || uses.length === 0) return undefined
    const wouldSplit = await database.hasOtherInstances(Upload.model.table)
    const advice = wouldSplit
      ? 'Give every instance the same FILES_URL: a bucket, or a folder that they share'
      : 'Set FILES_URL to where they are, or copy them there'
    return { message: `The records' files are not in ${files.place}. ${advice}`, wouldSplit }
  }

  async refuseSplit(): Promise<void> {
    const fault = await this.fault()
    if (fault?.wouldSplit) throw new Fault(errors.unavailable({ reason: fault.message }))
  }
}
