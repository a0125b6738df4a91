const WRITES_KEPT = 50

/** By the name of the entity. */
export type Written = Record<string, [id: string, kind: string, version: number][] | undefined>

/** What one request has spent. */
export class Meter {
  spans = 0
  /** A write of its own is stored, whatever fails from here on. */
  hasWritten = false
  /** The first of its committed changes, for the request's page. */
  written: Written | undefined
  #waits = 0
  #since = 0
  #waited = 0

  /** The time in which it has waited for the database. Waits that overlap count once. */
  get dbMs(): number {
    return this.#waited + (this.#waits > 0 ? performance.now() - this.#since : 0)
  }

  noteWritten(entity: string, id: string, kind: string, version: number): void {
    const its = ((this.written ??= {})[entity] ??= [])
    if (its.length < WRITES_KEPT) its.push([id, kind, version])
  }

  startWait(): void {
    if (this.#waits++ === 0) this.#since = performance.now()
  }

  readonly endWait = (): void => {
    if (--this.#waits === 0) this.#waited += performance.now() - this.#since
  }
}
