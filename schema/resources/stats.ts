import type { GraphQLResolveInfo } from 'graphql'
import type { Entity } from '../../src/core/definition/entity.js'
import type { StatsQuery } from '../../src/core/definition/service.js'
import { shapeOfField } from '../../src/core/definition/values.js'
import { FIGURES } from '../../src/core/kinds/kind.js'
import { type Stats, summableSorts } from '../../src/core/lists/figures.js'
import { type Output, property } from '../builder.js'
import { lookAhead } from '../look-ahead.js'
import type { TypeMap } from '../type-map.js'

export function statsType(types: TypeMap, entity: Entity): Output {
  const { builder, names, json } = types
  const claim = (ending: string): string => names.claim(entity.name + ending, `${entity.name}${ending}Object`)
  const typed = summableSorts(entity).map((field) => {
    const shape = shapeOfField(entity, field)
    // A sum of whole numbers need not fit an Int, nor is their average one.
    return { field, type: shape.kind === 'integer' ? 'Float' : types.output(shape, field) } as const
  })
  const figures =
    typed.length > 0 &&
    builder.objectRef<object>(claim('Figures')).implement({
      fields: (t) =>
        Object.fromEntries(
          typed.map(({ field, type }) => [field, t.field({ ...property(field), type, nullable: true })]),
        ),
    })
  return builder.objectRef<Stats>(claim('Stats')).implement({
    fields: (t) => ({
      value: t.field({ ...property('value'), type: json, nullable: true }),
      count: t.exposeInt('count'),
      ...(figures &&
        Object.fromEntries(
          FIGURES.map((figure) => [figure, t.field({ ...property(figure), type: figures })]),
        )),
    }),
  })
}

/** Only what the document selects is worked out. */
export function figuresIn(info: GraphQLResolveInfo): StatsQuery {
  const selection = lookAhead(info)
  return Object.fromEntries(
    FIGURES.filter((figure) => selection.has(figure)).map((figure) => [
      figure,
      selection.field(figure).names.filter((name) => name !== '__typename'),
    ]),
  )
}
