import { type InputFieldMap, InputListRef, type InputType } from '@pothos/core'
import type { Where } from '../../src/core/definition/access.js'
import type { Entity } from '../../src/core/definition/entity.js'
import { constantCase } from '../../src/core/definition/names.js'
import type { ListQuery } from '../../src/core/definition/service.js'
import { memberOf } from '../../src/core/definition/shape.js'
import { isList, isObject, mapValues, pickBy } from '../../src/core/helpers/objects.js'
import { groupingsOf } from '../../src/core/lists/figures.js'
import { OPERATORS } from '../../src/core/lists/operators.js'
import { termOf } from '../../src/core/lists/terms.js'
import type { EnumRef, Types } from '../builder.js'
import type { InputField, TypeMap } from '../type-map.js'

/** The arguments of every list of one entity. */
export class ListArguments {
  readonly #filter: InputType<Types>
  readonly #sort: EnumRef | undefined

  constructor(
    private readonly types: TypeMap,
    private readonly entity: Entity,
    filterName: string,
    /** Nothing for an entity that GraphQL does not serve. */
    private readonly argumentsOf: (entity: string) => ListArguments | undefined,
  ) {
    const { name, model } = entity.model.forAdmins ?? entity
    const plain = (condition: string): string => model.conditions[condition]?.field ?? condition
    this.#filter = types.inputObject(filterName, model.filter, name, plain, () => this.#nestedFilters())
    const sorts = model.sorts.flatMap(
      (field) =>
        [
          [field, 'ASC', field],
          [field, 'DESC', `-${field}`],
        ] as const,
    )
    this.#sort =
      sorts.length > 0
        ? this.#enum(
            'Sort',
            sorts.map(([field, direction, value]) => [`${constantCase(field)}_${direction}`, value]),
          )
        : undefined
  }

  /** The conditions, without paging or order. */
  forCounts(): InputFieldMap {
    const { search, filters } = (this.entity.model.forAdmins ?? this.entity).model
    const by = this.#enum(
      'CountField',
      filters.map((field) => [constantCase(field), field]),
    )
    return {
      ...this.#conditions(search),
      ...this.types.builder.args((t) => ({ by: t.field({ type: by, required: true }) })),
    }
  }

  forList(): InputFieldMap {
    const sort = this.#sort
    return {
      ...this.#conditions((this.entity.model.forAdmins ?? this.entity).model.search),
      ...this.types.builder.args((t) => ({
        first: t.int({ description: 'From 1 to 200. The default is 50.' }),
        after: t.field({
          type: this.types.cursor,
          description: this.types.isRelay
            ? 'The cursor of the last record seen.'
            : `The id of the last record seen.${sort ? ' With a sort, its cursor.' : ''}`,
        }),
        offset: t.int({
          description: 'How many records to skip, up to 10,000.',
          extensions: { skipsRecords: true },
        }),
        ...(sort && {
          sort: t.field({ type: sort, description: 'Newest first by default.' }),
          thenBy: t.field({
            type: [sort],
            description: 'Up to two further sorts, for the ties of those before.',
          }),
        }),
      })),
    }
  }

  forStats(): InputFieldMap {
    const items = Array.from(
      groupingsOf(this.entity),
      ([value, { field, period }]) =>
        [constantCase(field) + (period ? `_${period.toUpperCase()}` : ''), value] as const,
    )
    const by = items.length > 0 && this.#enum('StatsField', items)
    return {
      ...this.#conditions((this.entity.model.forAdmins ?? this.entity).model.search),
      ...this.types.builder.args((t) => ({
        ...(by && { by: t.field({ type: by, description: 'Without it, there is one item for all.' }) }),
        ...(items.some(([, value]) => value.includes(':')) && {
          timeZone: t.string({
            description: 'In which a day begins, such as Europe/Berlin. UTC by default.',
          }),
        }),
      })),
    }
  }

  read({ first, filter, after, offset, sort, thenBy, search }: Record<string, unknown>): ListQuery {
    return pickBy(
      {
        limit: first,
        after,
        offset,
        sort: isList(thenBy) && thenBy.length > 0 ? [sort ?? [], thenBy].flat() : sort,
        search,
        filter: isObject(filter) ? this.#withoutUnset(filter) : null,
      },
      (value) => value !== null && value !== undefined,
    )
  }

  /** Clients send null for what is not set. It means "no value" only where a record can have none. */
  #withoutUnset(filter: Where): Where {
    const { entity } = this
    const isSet = (value: unknown, name: string): boolean => {
      const term = termOf(entity, name, 'client')
      const takesOne = term?.kind === 'condition' && OPERATORS[term.op].takes === 'value'
      return value !== null || (takesOne && memberOf(entity.model.filter, name)?.nullable === true)
    }
    return mapValues(pickBy(filter, isSet), (value, name) => {
      const term = termOf(entity, name, 'client')
      if (term?.kind === 'or' && isList(value))
        return value.filter(isObject).map((each) => this.#withoutUnset(each))
      const target = term?.kind === 'relation' && this.argumentsOf(term.to)
      return target && isObject(value) ? target.#withoutUnset(value) : value
    })
  }

  #nestedFilters(): Record<string, InputField> {
    const fields: Record<string, InputField> = {}
    for (const name of ['or', ...Object.keys(this.entity.model.relations)]) {
      const term = termOf(this.entity, name, 'client')
      const target = term?.kind === 'relation' && this.argumentsOf(term.to)
      if (term?.kind === 'or')
        fields[name] = {
          type: new InputListRef<Types, unknown[]>(this.#filter, true),
          required: false,
          description: 'Any of these filters.',
        }
      else if (target)
        fields[name] = {
          type: target.#filter,
          required: false,
          description: 'The record referred to meets this filter, and you may read it.',
        }
    }
    return fields
  }

  #conditions(search: readonly string[]): InputFieldMap {
    return this.types.builder.args((t) => ({
      filter: t.field({ type: this.#filter }),
      ...(search.length > 0 && {
        search: t.string({ description: `Words that must all occur in ${search.join(' or ')}.` }),
      }),
    }))
  }

  /** Of two fields that differ only in their underscores or case, the later gets a further underscore. */
  #enum(ending: string, items: (readonly [string, string])[]): EnumRef {
    const values: Record<string, { value: string }> = {}
    for (const [wanted, value] of items) {
      let name = wanted
      while (name in values) name += '_'
      values[name] = { value }
    }
    const wanted = this.entity.name + ending
    return this.types.builder.enumType(this.types.names.claim(wanted, `${wanted}Enum`), { values })
  }
}
