import type { Where } from '../definition/access.js'
import type { Entity } from '../definition/entity.js'
import type { Shape } from '../definition/shape.js'
import { comparable, shapeOfField } from '../definition/values.js'
import { isList, mapValues } from '../helpers/objects.js'
import type { Figure, Summary } from '../kinds/kind.js'
import { fieldKindOf } from '../kinds/kinds.js'
import { itemShape } from './conditions.js'
import { dayIn } from './days.js'
import { Tally, type ValueCount } from './tally.js'

/** How much of a day's text each keeps. */
export const PERIODS = { day: Infinity, month: -3, year: -6 }

export type Stats = ValueCount & Partial<Record<Figure, Record<string, number | string | null>>>

export interface Grouping {
  field: string
  period?: keyof typeof PERIODS
}

export interface WantedFigures {
  by?: Grouping
  timeZone?: string
  figures: Partial<Record<Figure, string[]>>
}

export const isSummable = (shape: Shape): boolean => fieldKindOf(shape)?.summarise !== undefined

const isDate = (shape: Shape): boolean => shape.isDay === true || fieldKindOf(shape)?.timeOf !== undefined

export const summableSorts = (entity: Entity): string[] =>
  entity.model.sorts.filter((field) => isSummable(shapeOfField(entity, field)))

/** What `by` can be, under its names. */
export function groupingsOf(entity: Entity): Map<string, Grouping> {
  const { filters, sorts } = entity.model
  const groupings = new Map<string, Grouping>(filters.map((field) => [field, { field }]))
  for (const field of sorts.filter((each) => isDate(shapeOfField(entity, each))))
    for (const period of ['day', 'month', 'year'] as const)
      groupings.set(`${field}:${period}`, { field, period })
  return groupings
}

export const summedFields = ({ figures }: WantedFigures): string[] => [
  ...new Set(Object.values(figures).flat()),
]

interface Group {
  value: unknown
  count: number
  summaries: (Summary | undefined)[]
}

/** Adds records up by group. A record counts once for each distinct item of a list. */
export class Figures {
  readonly #groups = new Map<unknown, Group>()
  readonly #fields: string[]
  readonly #shape: Shape | undefined
  readonly #dayOf: (time: number) => string

  constructor(
    private readonly entity: Entity,
    private readonly wanted: WantedFigures,
  ) {
    this.#fields = summedFields(wanted)
    this.#shape = wanted.by && itemShape(shapeOfField(entity, wanted.by.field))
    this.#dayOf = dayIn(wanted.timeZone)
    if (!wanted.by) this.#groupOf(null)
  }

  add(record: Where): void {
    const value = this.#valueOf(record)
    const groups = isList(value) ? new Set(value.map((item) => this.#groupOf(item))) : [this.#groupOf(value)]
    for (const group of groups) {
      group.count += 1
      for (const [place, field] of this.#fields.entries()) group.summaries[place]?.add(record[field])
    }
  }

  /** Dates in their order, and other values as their counts go. */
  get stats(): Stats[] {
    const { by, figures } = this.wanted
    let groups = [...this.#groups.values()]
    if (by?.period) groups.sort((left, right) => (String(left.value) < String(right.value) ? -1 : 1))
    else if (by) {
      const tally = new Tally(this.entity, by.field)
      for (const { value, count } of groups) tally.add(value, count)
      groups = tally.counts.map(({ value }) => this.#groupOf(value))
    }
    return groups.map(({ value, count, summaries }) => {
      const all = summaries.map((summary) => summary?.figures())
      const shown = mapValues(figures, (fields, figure) =>
        Object.fromEntries(
          fields.map((field) => [field, Reflect.get(all[this.#fields.indexOf(field)] ?? {}, figure)]),
        ),
      )
      return { value, count, ...shown }
    })
  }

  #valueOf(record: Where): unknown {
    const { by } = this.wanted
    const value = by ? (record[by.field] ?? null) : null
    if (!by?.period || value === null) return value
    const time = this.#shape?.isDay ? value : fieldKindOf(this.#shape)?.timeOf?.(value)
    const day = typeof time === 'number' ? this.#dayOf(time) : time
    return typeof day === 'string' ? day.slice(0, PERIODS[by.period]) : null
  }

  #groupOf(value: unknown): Group {
    const key = this.wanted.by?.period ? value : comparable(this.#shape, value)
    let group = this.#groups.get(key)
    if (!group) {
      const shapes = this.#fields.map((field) => shapeOfField(this.entity, field))
      group = {
        value: value ?? null,
        count: 0,
        summaries: shapes.map((shape) => fieldKindOf(shape)?.summarise?.(shape)),
      }
      this.#groups.set(key, group)
    }
    return group
  }
}
