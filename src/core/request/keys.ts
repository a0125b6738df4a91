// What Duet adds to Fastify for its own use goes under these keys. A program may take any plain name, also that of a
// public decorator, so Duet's own code never reads one.
export const DUET: unique symbol = Symbol.for('fastify-duet')

/** On a request: its `Ctx`. */
export const CTX: unique symbol = Symbol('ctx')

/** On a reply: answers with an error. */
export const FAIL: unique symbol = Symbol('fail')

/** Each plugin declares here what it shares with the others. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by the plugins
export interface Internals {}
