import { z } from 'zod'
import { permit, readableBy, type Where } from '../../core/definition/access.js'
import { conform, Misfit } from '../../core/definition/conform.js'
import type { Entity, Inputs, Row } from '../../core/definition/entity.js'
import { MergePatch } from '../../core/definition/merge-patch.js'
import { MAX_ISSUES } from '../../core/definition/prepare-input.js'
import { toRecord } from '../../core/definition/present.js'
import { shapeOf } from '../../core/definition/read-schema.js'
import { fieldsOf } from '../../core/definition/shape.js'
import { invalid, validateFields } from '../../core/definition/validation.js'
import { matches, sameValue } from '../../core/definition/values.js'
import { errors, type Issue } from '../../core/errors/errors.js'
import { Fault, orThrow } from '../../core/errors/results.js'
import { isId } from '../../core/helpers/ids.js'
import { isObject, mapValues, pickBy } from '../../core/helpers/objects.js'
import type { Ctx } from '../../core/request/ctx.js'
import { duplicateValue, type PageQuery, type Store } from '../../db/store/store.js'
import { DEFAULT_PAGE_SIZE, type ListQuery, MAX_PAGE_SIZE, type WriteOptions } from './service.js'

export interface Surroundings {
  storeFor: (ctx: Ctx) => Store
  /** Whether the record exists and the caller may see it. */
  canReferTo: (ctx: Ctx, entityName: string, id: string) => Promise<boolean>
}

const anyInput = shapeOf(z.object({}), 'input', 'input')

const unknownReference = (field: string, to: string): Issue => ({
  path: [field],
  code: 'unknown_reference',
  message: `There is no such ${to}`,
})

/** A misspelt `ifVersion` or `filter` would reach more than was meant. */
function unknownOptions(given: unknown, known: string[]): Issue[] {
  const allowed = `The options are ${known.join(', ')}`
  if (!isObject(given)) return [{ path: [], code: 'invalid_type', message: `Give an object. ${allowed}` }]
  return Object.keys(given)
    .filter((name) => !known.includes(name))
    .map((name) => ({ path: [name], code: 'unknown_option', message: `Unknown option. ${allowed}` }))
}

/** What must hold before an operation runs. Each method throws a `Fault` when it does not. */
export class Checks {
  constructor(
    private readonly entity: Entity,
    private readonly surroundings: Surroundings,
  ) {}

  readable(ctx: Ctx): readonly Where[] {
    return orThrow(readableBy(ctx, this.entity))
  }

  /** A record that the caller may not see is no different from one that does not exist. */
  visible(conditions: readonly Where[], id: string, row: Row | undefined): Row {
    const record = row && toRecord(this.entity, row)
    if (record && conditions.some((where) => matches(this.entity, record, where))) return record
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
    options: WriteOptions = {},
  ): Promise<Row> {
    const faults = unknownOptions(options, ['ifVersion'])
    if (faults.length > 0) throw new Fault(invalid(faults))
    const { ifVersion } = options
    const record = await this.existing(ctx, id)
    orThrow(permit(ctx, this.entity.model.access[operation], record))
    const { version } = record
    const holds: unknown =
      typeof ifVersion === 'function' ? ifVersion(version) : (ifVersion ?? version) === version
    // Only `true` holds: the promise of an async test is truthy whatever it comes to.
    if (holds !== true) throw new Fault(errors.versionMismatch({ version }))
    return record
  }

  async pageQuery(query: ListQuery = {}): Promise<PageQuery> {
    const issues = unknownOptions(query, ['limit', 'after', 'filter'])
    const { limit = DEFAULT_PAGE_SIZE, after, filter } = query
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
    if (filter === undefined) return { where: {}, after, limit }
    const shape = this.entity.model.filter
    const known = isObject(filter)
      ? pickBy(filter, (value, name) => value === undefined || Object.hasOwn(fieldsOf(shape), name))
      : filter
    if (isObject(filter) && isObject(known))
      issues.push(
        ...Object.keys(filter)
          .filter((name) => !Object.hasOwn(known, name))
          .slice(0, MAX_ISSUES)
          .map(this.#noFilter),
      )
    return {
      where: onlyGiven(filter, orThrow(await validateFields(shape, known, { knownIssues: issues }))),
      after,
      limit,
    }
  }

  readonly #noFilter = (name: string): Issue => {
    const filters = Object.keys(fieldsOf(this.entity.model.filter))
    const allowed = filters.length > 0 ? `The filters are ${filters.join(', ')}` : 'It has none'
    return {
      path: [name.slice(0, 100)],
      code: 'unknown_field',
      message: `This is not a filter of ${this.entity.name}. ${allowed}`,
    }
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
    const changes = input instanceof MergePatch ? input.applyTo(current) : input
    return onlyGiven(changes, await this.#validate(ctx, this.entity.model.update, changes, current))
  }

  /** The last look at what is about to be stored. Defaults and `beforeSave` give values that no validator has seen. */
  async storable(ctx: Ctx, values: Where, input: Where, current?: Row): Promise<void> {
    const { name, model } = this.entity
    const store = this.surroundings.storeFor(ctx)
    for (const field in model.fields) {
      const shape = model.fields[field]
      const value = values[field]
      if (!shape || value === undefined || (current && sameValue(shape, value, current[field]))) continue
      try {
        conform(value === null ? { ...shape, makeDefault: undefined } : shape, value, `${name}.${field}`)
      } catch (thrown) {
        throw thrown instanceof Misfit
          ? new TypeError(`${thrown.path}: after defaults and beforeSave, the record ${thrown.message}`)
          : thrown
      }
      const to = model.references[field]?.to
      if (
        to &&
        typeof value === 'string' &&
        value !== input[field] &&
        !(await this.surroundings.canReferTo(ctx.asSystem(), to, value))
      )
        throw new Fault(invalid([unknownReference(field, to)]))
      if (!shape.cleaners?.length || !model.unique.includes(field)) continue
      for (const spelling of await store.spellings(this.entity, field, value)) {
        const [holder] = await store.page(this.entity, { where: { [field]: spelling }, limit: 1 })
        if (holder && holder.id !== current?.id) throw new Fault(duplicateValue(field))
      }
    }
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
      issues.push(unknownReference(field, to))
    }
    return orThrow(
      await validateFields(ctx.isSystem ? inputs.system : inputs.client, input, { knownIssues: issues }),
    )
  }
}

/** zod fills in defaults, but in an update or a filter a field that is left out means nothing. */
function onlyGiven(input: unknown, parsed: Record<string, unknown>): Record<string, unknown> {
  const given = pickBy(isObject(input) ? input : {}, (value) => value !== undefined)
  return mapValues(given, (_, field) => parsed[field] ?? null)
}
