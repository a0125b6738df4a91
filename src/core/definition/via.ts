import { StartError } from '../errors/start-error.js'
import { own } from '../helpers/objects.js'
import type { Entity } from './entity.js'

/** A class, so that no condition can be taken for one. */
export class Via {
  declare private readonly isVia: true

  constructor(readonly field: string) {}
}

/**
 * A rule that follows a reference. To read, the caller must be able to read the record referred to. To write, they
 * must be able to update it: `access: { read: via('invoiceId'), update: via('invoiceId') }`.
 */
export const via = (field: string): Via => new Via(field)

export type EntityNamed = (name: string) => Entity

/** @internal */
export const parentOf = ({ model }: Entity, { field }: Via, entityNamed: EntityNamed): Entity =>
  entityNamed(own(model.references, field)?.to ?? field)

/** @internal */
export const isAnyPublic = ({ model: { access } }: Entity): boolean =>
  access.read === 'public' || access.readPublic !== undefined

/** A write's `via` leads to the rule for updates, so only these three can come back to themselves. */
export function checkVias(entity: Entity, entityNamed: EntityNamed): void {
  for (const kind of ['read', 'readPublic', 'update'] as const) {
    const chain = [entity]
    for (const each of chain) {
      const rule = each.model.access[kind]
      if (!(rule instanceof Via)) continue
      const [parent, place] = [parentOf(each, rule, entityNamed), `${each.name}.access.${kind}`]
      if (chain.includes(parent))
        throw new StartError(
          `${place}: via goes in a circle, ${[...chain, parent].map(({ name }) => name).join(' to ')}. Give one of them a rule of its own.`,
        )
      if (kind === 'readPublic' && !isAnyPublic(parent))
        throw new StartError(
          `${place}: no ${parent.name} is public, so this would open nothing. Give it "readPublic".`,
        )
      chain.push(parent)
    }
  }
}
