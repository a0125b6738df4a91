import type { Entity } from '../../core/definition/entity.js'
import type { StatsQuery } from '../../core/definition/service.js'
import { unknownOptions } from '../../core/definition/validation.js'
import type { Issue } from '../../core/errors/errors.js'
import { isList, isRecord, pickBy } from '../../core/helpers/objects.js'
import { FIGURES } from '../../core/kinds/kind.js'
import { isTimeZone } from '../../core/lists/days.js'
import { groupingsOf, summableSorts, type WantedFigures } from '../../core/lists/figures.js'

export interface ReadStats {
  wanted: WantedFigures
  conditions: Pick<StatsQuery, 'filter' | 'search'>
  /** The faults of all but the conditions. */
  issues: Issue[]
}

export function readStatsQuery(entity: Entity, query: StatsQuery = {}): ReadStats {
  const issues = unknownOptions(query, ['filter', 'search', 'by', 'timeZone', ...FIGURES])
  const given = isRecord(query) ? query : {}
  const refuse = (option: string, message: string): unknown =>
    issues.push({ path: [option], code: 'invalid_value', message })
  const choices = (names: string[]): string =>
    names.length > 0 ? `Those are ${names.join(', ')}` : `${entity.name} has none`

  const [groupings, summable] = [groupingsOf(entity), summableSorts(entity)]
  const by = given.by === undefined ? undefined : groupings.get(given.by)
  if (given.by !== undefined && !by)
    refuse(
      'by',
      `Give a filter, or a date in the sorts with :day, :month or :year. ${choices([...groupings.keys()])}`,
    )
  const { timeZone } = given
  if (timeZone !== undefined && !isTimeZone(timeZone))
    refuse('timeZone', 'Give the name of a time zone, such as Europe/Berlin')
  const figures: WantedFigures['figures'] = {}
  for (const figure of FIGURES) {
    const fields = given[figure]
    if (fields === undefined) continue
    if (isList(fields) && fields.every((field) => summable.includes(field)))
      figures[figure] = fields.map(String)
    else refuse(figure, `Give a list of the numbers and decimals in the sorts. ${choices(summable)}`)
  }
  const conditions = pickBy(given, (_, option) => option === 'filter' || option === 'search')
  return { wanted: { by, timeZone, figures }, conditions, issues }
}
