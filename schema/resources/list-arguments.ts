import type { InputFieldMap, InputType } from '@pothos/core'
import type { Entity } from '../../src/core/definition/entity.js'
import { constantCase } from '../../src/core/definition/names.js'
import type { ListQuery } from '../../src/core/definition/service.js'
import { memberOf } from '../../src/core/definition/shape.js'
import { isObject, pickBy } from '../../src/core/helpers/objects.js'
import type { EnumRef, Types } from '../builder.js'
import type { TypeMap } from '../type-map.js'

/** The arguments of every list of one entity. */
export class ListArguments {
  readonly #filter: InputType<Types>
  readonly #sort: EnumRef | undefined

  constructor(
    private readonly types: TypeMap,
    private readonly entity: Entity,
    filterName: string,
  ) {
    const { name, model } = entity
    const plain = (condition: string): string => model.conditions[condition]?.field ?? condition
    this.#filter = types.inputObject(filterName, model.filter, name, plain)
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
    const { search, filters } = this.entity.model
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
      ...this.#conditions(this.entity.model.search),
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
        ...(sort && { sort: t.field({ type: sort, description: 'Newest first by default.' }) }),
      })),
    }
  }

  read({ first, filter, after, offset, sort, search }: Record<string, unknown>): ListQuery {
    const { conditions, filter: shape } = this.entity.model
    // Clients send null for what is not set. It means "no value" only where a record can have none.
    const applies = (value: unknown, name: string): boolean =>
      value !== null || (conditions[name]?.op === 'is' && memberOf(shape, name)?.nullable === true)
    return pickBy(
      {
        limit: first,
        after,
        offset,
        sort,
        search,
        filter: isObject(filter) ? pickBy(filter, applies) : null,
      },
      (value) => value !== null && value !== undefined,
    )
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
