import { z } from 'zod'
import { matches, permit, readableBy, type Where } from '../../core/definition/access.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Entity, Inputs, Row } from '../../core/definition/entity.js'
import { errors, type Issue } from '../../core/errors/errors.js'
import { isId } from '../../core/helpers/ids.js'
import { isObject, mapValues, pickBy } from '../../core/helpers/objects.js'
import { toRecord } from '../../core/definition/present.js'
import { Fault, orThrow } from '../../core/errors/results.js'
import { shapeOf } from '../../core/definition/shape.js'
import { invalid, validateFields } from '../../core/definition/validation.js'
import type { PageQuery, Store } from '../../db/store/store.js'
import { DEFAULT_PAGE_SIZE, type ListQuery, MAX_PAGE_SIZE, type WriteOptions } from './service.js'

export interface Surroundings {
  storeFor: (ctx: Ctx) => Store
  /** Whether the record exists and the caller may see it. */
  canReferTo: (ctx: Ctx, entityName: string, id: string) => Promise<boolean>
}

const anyInput = shapeOf(z.object({}), 'input', 'input')

/** What must hold before an operation runs. Each method throws a `Fault` when it does not. */
export class Checks {
  constructor(
    private readonly entity: Entity,
    private readonly surroundings: Surroundings,
  ) {}

  readable(ctx: Ctx): readonly Where[] {
    return orThrow(readableBy(ctx, this.entity.model.access.read))
  }

  /** A record that the caller may not see is no different from one that does not exist. */
  visible(conditions: readonly Where[], id: string, row: Row | undefined): Row {
    const record = row && toRecord(this.entity, row)
    if (record && conditions.some((where) => matches(record, where))) return record
    throw new Fault(errors.notFound({ entity: this.entity.name, id: isId(id) ? id : undefined }))
  }

  async existing(ctx: Ctx, id: string): Promise<Row> {
    const conditions = this.readable(ctx)
    return this.visible(
      conditions,
      id,
      isId(id) ? await this.surroundings.storeFor(ctx).get(this.entity, id) : undefined,
    )
  }

  async writable(
    ctx: Ctx,
    operation: 'update' | 'delete',
    id: string,
    { ifVersion }: WriteOptions = {},
  ): Promise<Row> {
    const record = await this.existing(ctx, id)
    orThrow(permit(ctx, this.entity.model.access[operation], record))
    const { version } = record
    const holds = typeof ifVersion === 'function' ? ifVersion(version) : (ifVersion ?? version) === version
    if (!holds) throw new Fault(errors.versionMismatch({ version }))
    return record
  }

  async pageQuery({ limit = DEFAULT_PAGE_SIZE, after, filter }: ListQuery = {}): Promise<PageQuery> {
    const issues: Issue[] = []
    if (!Number.isInteger(limit) || limit < 1 || limit > MAX_PAGE_SIZE) {
      issues.push({
        path: ['limit'],
        code: 'out_of_range',
        message: `A page holds 1 to ${MAX_PAGE_SIZE} records`,
      })
    }
    if (after && !isId(after))
      issues.push({ path: ['after'], code: 'invalid_cursor', message: 'This is not an id' })
    if (filter === undefined && issues.length > 0) throw new Fault(invalid(issues))
    const where =
      filter === undefined
        ? {}
        : onlyGiven(filter, orThrow(await validateFields(this.entity.model.filter, filter, issues)))
    return { where, after, limit }
  }

  /** Gives the values of the fields that the caller can set. */
  async creation(ctx: Ctx, input: unknown): Promise<Record<string, unknown>> {
    const { access, create } = this.entity.model
    const rule = access.create
    // Whoever creates a record owns it, and a function needs the validated input.
    orThrow(permit(ctx, rule === 'owner' || typeof rule === 'function' ? 'user' : rule, {}))
    const values = await this.#validate(ctx, create, input)
    if (typeof rule === 'function') orThrow(permit(ctx, rule, values))
    return values
  }

  async changes(ctx: Ctx, input: unknown, current: Row): Promise<Record<string, unknown>> {
    return onlyGiven(input, await this.#validate(ctx, this.entity.model.update, input, current))
  }

  async #validate(ctx: Ctx, inputs: Inputs, input: unknown, current?: Row): Promise<Record<string, unknown>> {
    if (!isObject(input)) return orThrow(await validateFields(anyInput, input))
    const issues: Issue[] = []
    for (const [field, { to }] of Object.entries(this.entity.model.references)) {
      const id = input[field]
      if (
        typeof id !== 'string' ||
        id === current?.[field] ||
        (await this.surroundings.canReferTo(ctx, to, id))
      )
        continue
      issues.push({ path: [field], code: 'unknown_reference', message: `There is no such ${to}` })
    }
    return orThrow(await validateFields(ctx.isSystem ? inputs.system : inputs.client, input, issues))
  }
}

/** zod fills in defaults, but in an update or a filter a field that is left out means nothing. */
function onlyGiven(input: unknown, parsed: Record<string, unknown>): Record<string, unknown> {
  const given = pickBy(isObject(input) ? input : {}, (value) => value !== undefined)
  return mapValues(given, (_, field) => parsed[field] ?? null)
}
