import type { Entity, Relation } from '../definition/entity.js'
import { own } from '../helpers/objects.js'
import { type Condition, readCondition } from './operators.js'

/** What a name in a filter stands for. */
export type Term = (Condition & { kind: 'condition' }) | { kind: 'or' } | (Relation & { kind: 'relation' })

/** A client has what is declared. The server and a rule have every stored field. */
export type Asker = 'client' | 'server' | 'rule'

/** The program's names win over `or` and a relation's. */
export function termOf({ model }: Entity, name: string, asker: Asker): Term | undefined {
  const declared = asker === 'rule' ? undefined : own(model.conditions, name)
  const condition =
    declared ??
    (asker === 'client' ? undefined : readCondition(name, (field) => Object.hasOwn(model.stored, field)))
  if (condition) return { kind: 'condition', ...condition }
  if (name === 'or') return { kind: 'or' }
  const relation = own(model.relations, name)
  return relation && (asker !== 'client' || model.filters.includes(relation.field))
    ? { kind: 'relation', ...relation }
    : undefined
}
