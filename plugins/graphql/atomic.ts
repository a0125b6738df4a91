import { type ExecutionResult, GraphQLError } from 'graphql'
import { err, ok } from 'neverthrow'
import { Fault } from '../../src/core/errors/results.js'
import type { Database } from '../../src/db/database.js'
import { rememberHead } from '../http/reply-state.js'
import type { GraphqlContext } from './context.js'
import { errorOfField } from './responses.js'

/** Runs a mutation as one transaction. It fails as a whole, with its first error, no data and no header of its own. */
export async function atomically(
  db: Database,
  context: GraphqlContext,
  execute: (inside: GraphqlContext) => Promise<ExecutionResult>,
): Promise<ExecutionResult> {
  const forgetHeaders = context.response && rememberHead(context.response)
  let first: GraphQLError | undefined
  const outcome = await db.transaction(context.ctx, async (inside, transaction) => {
    transaction.isClients = true
    // After a conflict it runs again.
    forgetHeaders?.()
    const result = await execute(context.with(inside))
    first = result.errors?.[0]
    return first ? err(errorOfField(first)) : ok(result)
  })
  if (outcome.isOk()) return outcome.value
  forgetHeaders?.()
  // The commit itself can fail too, and then no field is to blame.
  const place = { nodes: first?.nodes, path: first?.path }
  return {
    data: null,
    errors: [new GraphQLError(outcome.error.code, { ...place, originalError: new Fault(outcome.error) })],
  }
}
