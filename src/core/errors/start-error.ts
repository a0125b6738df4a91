/** Stops a start or a command. Its message names the cause and the fix, so it is shown without a stack. */
export class StartError extends Error {
  override name = 'StartError'
}

/** The innermost message of a cause chain: wrappers tend to say only that something failed. */
export function rootMessage(thrown: unknown): string {
  if (!(thrown instanceof Error)) return String(thrown)
  return thrown.cause === undefined ? thrown.message : rootMessage(thrown.cause)
}
