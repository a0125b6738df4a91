// Checks a filter that a caller has sent, at any depth.
import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { conditionShape } from '../../core/definition/list-conditions.js'
import { MAX_ISSUES } from '../../core/definition/prepare-input.js'
import { hasIssues, validateFields } from '../../core/definition/validation.js'
import type { EntityNamed } from '../../core/definition/via.js'
import type { Issue } from '../../core/errors/errors.js'
import { isList, isObject, isRecord } from '../../core/helpers/objects.js'
import { OPERATORS } from '../../core/lists/operators.js'
import { termOf } from '../../core/lists/terms.js'
import type { Ctx } from '../../core/request/ctx.js'

const MAX_ALTERNATIVES = 20
const MAX_RELATIONS_DEEP = 3
/** Of filters in all, so that neither nesting nor breadth is without an end. */
const MAX_PARTS = 100

const NOTHING = { id_in: [] }

const askers = new WeakMap<object, Ctx>()

/** Who sent a relation's filter. A wrapper may pass it on with the server's `Ctx`, and it is still under their rules. */
export const askerOf = (filter: object): Ctx | undefined => askers.get(filter)

export function notAFilter(entity: Entity): string {
  const { name, model } = entity
  return `This is not a filter of ${name}. ${model.filters.length > 0 ? `The filters are ${model.filters.join(', ')}` : 'It has none'}`
}

function whatItTakes(entity: Entity): string {
  const { sorts, search } = entity.model
  const ranges = sorts.length > 0 ? `, _gt, _gte, _lt or _lte after ${sorts.join(', ')}` : ''
  const texts = search.length > 0 ? `, _contains after ${search.join(', ')}` : ''
  return `${notAFilter(entity)}. It also takes _in, _ne or _nin after a filter, _in or _nin after id${ranges}${texts}, and "or"`
}

interface Read {
  filter: Where
  alternatives: number
}

class FilterReader {
  #parts = 0

  constructor(
    private readonly ctx: Ctx,
    private readonly entityNamed: EntityNamed,
    private readonly issues: Issue[],
  ) {}

  report(path: Issue['path'], code: string, message: string): void {
    if (this.issues.length < MAX_ISSUES) this.issues.push({ path, code, message })
  }

  async read(entity: Entity, given: unknown, path: Issue['path'], depth: number): Promise<Read> {
    const { isSystem, within } = this.ctx
    const filter: Record<string, unknown> = {}
    let [alternatives, hasGap] = [1, false]
    if ((this.#parts += 1) > MAX_PARTS) return { filter, alternatives: Infinity }
    if (!isRecord(given)) this.report(path, 'invalid_type', 'A filter is a plain object of conditions')
    for (const [name, value] of Object.entries(isRecord(given) ? given : {})) {
      hasGap ||= value === undefined
      if (value === undefined) continue
      const term = termOf(entity, name, isSystem ? 'server' : 'client')
      const shape = term?.kind === 'condition' ? conditionShape(entity.model, term, isSystem) : undefined
      const place = [...path, name.slice(0, 100)]
      if (term?.kind === 'or') {
        if (!isList(value)) this.report(place, 'invalid_type', 'Give a list of filters')
        const parts: Read[] = []
        for (const [index, each] of (isList(value) ? value.slice(0, MAX_PARTS) : []).entries())
          if (each !== undefined) parts.push(await this.read(entity, each, [...place, index], depth))
        filter[name] = parts.map((part) => part.filter)
        alternatives *= Math.max(
          parts.reduce((sum, part) => sum + part.alternatives, 0),
          1,
        )
      } else if (term?.kind === 'relation' && depth === MAX_RELATIONS_DEEP) {
        this.report(place, 'too_deep', `A filter follows at most ${MAX_RELATIONS_DEEP} references in a row`)
      } else if (term?.kind === 'relation') {
        const inner = await this.read(this.entityNamed(term.to), value, place, depth + 1)
        askers.set(inner.filter, (isObject(value) ? askerOf(value) : undefined) ?? this.ctx)
        // A form whose boxes were all left empty asks nothing of the reference.
        const isBlank =
          isObject(value) && Object.keys(value).length > 0 && Object.keys(inner.filter).length === 0
        if (!isBlank) filter[name] = inner.filter
        alternatives *= inner.alternatives
      } else if (term && shape) {
        const lacksItem = within.isRule === true && isList(value) && value.includes(undefined)
        hasGap ||= lacksItem && OPERATORS[term.op].excludes === true
        const valid = await validateFields(shape, {
          [name]: lacksItem ? value.filter((item) => item !== undefined) : value,
        })
        for (const issue of valid.isErr() && hasIssues(valid.error) ? valid.error.issues : [])
          this.report([...path, ...issue.path], issue.code, issue.message)
        filter[name] = valid.unwrapOr(undefined)?.[name] ?? null
      } else {
        this.report(place, 'unknown_field', whatItTakes(entity))
      }
    }
    // Elsewhere `undefined` means no condition. In a rule it is a value that the user lacks, such as a team, and to
    // drop the condition would open every record.
    return { filter: hasGap && within.isRule ? { ...NOTHING } : filter, alternatives }
  }
}

/** Gives the valid values under their names, and adds each fault to `issues`. */
export async function readFilter(
  ctx: Ctx,
  entityNamed: EntityNamed,
  entity: Entity,
  given: unknown,
  issues: Issue[],
): Promise<Where> {
  const reader = new FilterReader(ctx, entityNamed, issues)
  const { filter, alternatives } = await reader.read(entity, given, [], 0)
  if (alternatives > MAX_ALTERNATIVES)
    reader.report(
      ['or'],
      'too_big',
      `A filter has at most ${MAX_ALTERNATIVES} alternatives once they are multiplied out, in at most ${MAX_PARTS} parts`,
    )
  return filter
}
