import type { Entity, EntityModel } from './entity.js'

/** An entity of Duet's own, under a name that no program's entity can have. */
export const inOwnTable = <E extends Entity>(
  table: string,
  entity: E,
  options?: Pick<EntityModel, 'isUnheard'>,
): E => ({ ...entity, name: `_${entity.name}`, model: { ...entity.model, ...options, table } })
