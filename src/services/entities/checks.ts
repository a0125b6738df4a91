import { z } from 'zod'
import { permit, permitNamed, type Services, type Where } from '../../core/definition/access.js'
import { conform, Misfit } from '../../core/definition/conform.js'
import type { Entity, Inputs, Row } from '../../core/definition/entity.js'
import { MergePatch } from '../../core/definition/merge-patch.js'
import { toRecord } from '../../core/definition/present.js'
import { readableBy } from '../../core/definition/read-rule.js'
import { shapeOf } from '../../core/definition/read-schema.js'
import type { WriteOptions } from '../../core/definition/service.js'
import { isNullable } from '../../core/definition/shape.js'
import {
  invalid,
  MAX_LIST_ITEMS,
  onlyGiven,
  unknownOptions,
  validateFields,
} from '../../core/definition/validation.js'
import { combinationsOf, sameValue, uniqueValuesIn } from '../../core/definition/values.js'
import { errors, type Issue } from '../../core/errors/errors.js'
import { Fault, orThrow } from '../../core/errors/results.js'
import { isId } from '../../core/helpers/ids.js'
import { copyOf, isList, isObject } from '../../core/helpers/objects.js'
import { passesAny, type Tests, valuesIn } from '../../core/lists/conditions.js'
import type { Ctx } from '../../core/request/ctx.js'
import { requireScope } from '../../core/request/scopes.js'
import { duplicateValue, type Store } from '../../db/store/store.js'
import { notAFilter, spelledOut } from './list-query.js'
import { refuseMove } from './moves.js'
import { refuseUnwritable } from './writable.js'

export interface Surroundings {
  storeFor: (ctx: Ctx) => Store
  service: Services
  /** Whether the record exists and the caller may see it. */
  canReferTo: (ctx: Ctx, entityName: string, id: string) => Promise<boolean>
}

const anyInput = shapeOf(z.object({}), 'input', 'input')

const unknownReference = (path: Issue['path'], to: string): Issue => ({
  path,
  code: 'unknown_reference',
  message: `There is no such ${to}`,
})

/** What must hold before an operation runs. Each method throws a `Fault` when it does not. */
export class Checks {
  constructor(
    private readonly entity: Entity,
    private readonly surroundings: Surroundings,
  ) {}

  readable(ctx: Ctx): Promise<readonly Tests[]> {
    requireScope(ctx, this.entity.model.scopes.read)
    return readableBy(ctx, this.entity, this.surroundings.service)
  }

  /** A record that the caller may not see is no different from one that does not exist. */
  visible(conditions: readonly Tests[], id: string, row: Row | undefined): Row {
    const record = row && toRecord(this.entity, row)
    if (record && passesAny(this.entity, record, conditions)) return record
    throw new Fault(errors.notFound({ entity: this.entity.name, id: isId(id) ? id : undefined }))
  }

  async existing(ctx: Ctx, id: string): Promise<Row> {
    const conditions = await this.readable(ctx)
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
    const { access, scopes } = this.entity.model
    requireScope(ctx, scopes.write)
    const record = await this.existing(ctx.withoutScopes(), id)
    // A write goes by the record as it was read, whatever a rule or a hook does to its copy.
    await permit(ctx, access[operation], copyOf(record), this.surroundings.service)
    const { version } = record
    const holds: unknown =
      typeof ifVersion === 'function' ? ifVersion(version) : (ifVersion ?? version) === version
    // Only `true` holds: the promise of an async test is truthy whatever it comes to.
    if (holds !== true) throw new Fault(errors.versionMismatch({ version }))
    return record
  }

  countable(field: string): string {
    if (this.entity.model.filters.includes(field)) return field
    throw new Fault(invalid([{ path: ['by'], code: 'invalid_value', message: notAFilter(this.entity) }]))
  }

  async uniqueValues(values: unknown): Promise<Where> {
    const { unique, uniqueValues } = this.entity.model
    const names = isObject(values) ? Object.keys(values).filter((name) => values[name] !== undefined) : []
    if (
      unique.some((group) => group.length === names.length && group.every((field) => names.includes(field)))
    )
      return orThrow(await validateFields(uniqueValues, values))
    const allowed =
      unique.length > 0 ? `Give ${unique.map((group) => group.join(' and ')).join(', or ')}` : 'It has none'
    throw new Fault(
      invalid([
        {
          path: [],
          code: 'not_unique',
          message: `These are no unique values of ${this.entity.name}. ${allowed}`,
        },
      ]),
    )
  }

  /** Gives the values of the fields that the caller can set. */
  async creation(ctx: Ctx, input: unknown): Promise<Record<string, unknown>> {
    const { access, create, scopes } = this.entity.model
    const { service } = this.surroundings
    const rule = access.create
    requireScope(ctx, scopes.write)
    // Whoever creates a record owns it, and a function needs the validated input.
    permitNamed(ctx, rule === 'owner' || typeof rule === 'function' ? 'user' : rule)
    const values = await this.#validate(ctx, create, input)
    if (typeof rule === 'function') await permit(ctx, rule, values, service)
    await refuseUnwritable(ctx, this.entity, service, input, values)
    return values
  }

  async changes(ctx: Ctx, input: unknown, current: Row): Promise<Record<string, unknown>> {
    const { entity } = this
    const { service } = this.surroundings
    const given = input instanceof MergePatch ? input.applyTo(current) : input
    const changes = onlyGiven(given, await this.#validate(ctx, entity.model.update, given, current))
    await refuseUnwritable(ctx, entity, service, given, changes, current)
    await refuseMove(ctx, entity, service, changes, current)
    return changes
  }

  /** The last look at what is about to be stored. Defaults and `beforeSave` give values that no validator has seen. */
  async storable(ctx: Ctx, values: Where, input: Where, current?: Row): Promise<void> {
    const { name, model } = this.entity
    for (const field in model.fields) {
      const shape = model.fields[field]
      const value = values[field]
      if (!shape || value === undefined || (current && sameValue(shape, value, current[field]))) continue
      if (value === null && isNullable(shape)) continue
      try {
        conform(value === null ? { ...shape, makeDefault: undefined } : shape, value, `${name}.${field}`)
      } catch (thrown) {
        throw thrown instanceof Misfit
          ? new TypeError(`${thrown.path}: after defaults and beforeSave, the record ${thrown.message}`)
          : thrown
      }
      const to = model.references[field]?.to
      // The caller's own ids have been looked up, under the caller's rules.
      if (!to || value === input[field]) continue
      const unknown = await this.#unknownIds(
        ctx.asSystem(),
        to,
        value,
        [input[field], current?.[field]].flat(),
      )
      if (unknown.length > 0) throw new Fault(invalid([unknownReference([field], to)]))
    }
    for (const fields of model.unique) {
      const isChanged = fields.some(
        (field) =>
          values[field] !== undefined && !sameValue(model.fields[field], values[field], current?.[field]),
      )
      if (isChanged) await this.#refuseOlderSpellings(ctx, { ...current, ...values }, fields)
    }
  }

  /** The unique index knows the value only as it is written now. */
  async #refuseOlderSpellings(ctx: Ctx, record: Where, fields: readonly string[]): Promise<void> {
    const { entity } = this
    if (
      !uniqueValuesIn(record, fields) ||
      !fields.some((field) => entity.model.fields[field]?.cleaners?.length)
    )
      return
    const store = this.surroundings.storeFor(ctx)
    const choices = await Promise.all(
      fields.map(async (field) => [field, await spelledOut(store, entity, field, [record[field]])] as const),
    )
    for (const where of combinationsOf(choices).slice(1)) {
      const [holder] = await store.page(entity, { where, limit: 1 })
      if (holder && holder.id !== record.id) throw new Fault(duplicateValue(fields))
    }
  }

  /** The places of the ids in a reference or a list of them that lead to no record which the caller may see. */
  async #unknownIds(ctx: Ctx, to: string, value: unknown, known: readonly unknown[]): Promise<number[]> {
    const spared = new Set(known)
    const exists = async (id: unknown): Promise<boolean> =>
      typeof id !== 'string' || spared.has(id) || this.surroundings.canReferTo(ctx, to, id)
    // Validation refuses a longer list.
    const found = await Promise.all(valuesIn(value).slice(0, MAX_LIST_ITEMS).map(exists))
    return found.flatMap((isFound, place) => (isFound ? [] : [place]))
  }

  async #validate(ctx: Ctx, inputs: Inputs, input: unknown, current?: Row): Promise<Record<string, unknown>> {
    if (!isObject(input)) return orThrow(await validateFields(anyInput, input))
    const issues: Issue[] = []
    for (const [field, { to }] of Object.entries(this.entity.model.references)) {
      const given = input[field]
      if (given === undefined || given === null) continue
      for (const place of await this.#unknownIds(ctx, to, given, valuesIn(current?.[field])))
        issues.push(unknownReference(isList(given) ? [field, place] : [field], to))
    }
    return orThrow(
      await validateFields(ctx.isSystem ? inputs.system : inputs.client, input, { knownIssues: issues }),
    )
  }
}
