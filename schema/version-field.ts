import type { FastifyInstance } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'
import { VERSION } from '../src/core/helpers/package.js'
import { DUET } from '../src/core/request/keys.js'
import { ANY_KEY } from '../src/core/request/scopes.js'

export function addVersionField({ [DUET]: { schema } }: FastifyInstance): void {
  schema.builtIn('Query', 'version', {
    access: 'public',
    scope: ANY_KEY,
    description: "Duet's version.",
    cache: { maxAge: 60, scope: 'public' },
    returns: z.string(),
    nullable: false,
    resolve: () => ok(VERSION),
  })
}
