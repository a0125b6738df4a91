import { ok } from 'neverthrow'
import { z } from 'zod'
import { permitCaller } from '../../src/core/definition/access.js'
import { shapeOf } from '../../src/core/definition/read-schema.js'
import { attempt } from '../../src/core/errors/results.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import type { Internals } from '../../src/core/request/keys.js'
import type { OperationView } from './contract.js'
import { describeFields } from './describe-field.js'

/** Those that the caller may run. */
export async function operationsFor(ctx: Ctx, { offered, registry }: Internals): Promise<OperationView[]> {
  const views: OperationView[] = []
  for (const { name, method, url, input, summary, description, access = 'user', on, returns } of offered) {
    const permitted = await attempt(() => permitCaller(ctx, access, registry.service, name).then(() => ok()))
    if (permitted.isErr()) continue
    const fields = describeFields(shapeOf(z.object(input), name, 'input'))
    const given = returns && shapeOf(returns, name, 'output')
    views.push({
      name,
      method,
      url,
      summary: summary ?? description,
      on: on?.name,
      gives: given?.kind === 'entity' ? given.entity.name : undefined,
      fields,
    })
  }
  return views
}
