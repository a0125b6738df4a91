import type { ResultAsync } from 'neverthrow'
import type { Entity } from '../../core/definition/entity.js'
import type { Shape } from '../../core/definition/shape.js'
import type { AppError } from '../../core/errors/define-error.js'
import { attempt, orThrow } from '../../core/errors/results.js'
import { retryLostRaces } from '../../core/helpers/retry.js'
import type { Ctx } from '../../core/request/ctx.js'
import { requireScope } from '../../core/request/scopes.js'
import type { Checks } from '../entities/checks.js'
import { unlessOvertaken } from '../entities/overrides.js'
import type { Registry } from '../entities/registry.js'
import { inputOf, User, type UserRecord, type Users } from './users.js'

/** A user's own record, which they read and change whatever the rules on users say. */
export class Profile {
  /** The name, and the added fields that clients can set. */
  readonly input: Shape
  readonly #users: Users
  readonly #checks: Checks

  constructor(
    private readonly user: Entity,
    registry: Registry,
  ) {
    this.input = inputOf(user, user.model.update.client, ['name'])
    this.#users = registry.service(User)
    this.#checks = registry.checksOf(user, { update: { client: this.input, system: this.input }, access: {} })
  }

  get(ctx: Ctx, scope: 'read' | 'write' = 'read'): ResultAsync<UserRecord, AppError> {
    return attempt(() => {
      requireScope(ctx, this.user.model.scopes[scope])
      return this.#users.get(ctx.asSystem(), orThrow(ctx.user).id)
    })
  }

  update(ctx: Ctx, input: unknown): ResultAsync<UserRecord, AppError> {
    return attempt(() =>
      retryLostRaces(async () => {
        const current = orThrow(await this.get(ctx, 'write'))
        const changes = await this.#checks.changes(ctx, input, current)
        // The server's own write checks nothing, so it must meet the record that was checked.
        return unlessOvertaken(
          await this.#users.update(ctx.asSystem(), current.id, changes, { ifVersion: current.version }),
        )
      }),
    )
  }
}
