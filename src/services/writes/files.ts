// Input names a file by its id. Validators, rules and listeners get the file itself.
import type { Where } from '../../core/definition/access.js'
import type { Row } from '../../core/definition/entity.js'
import { MAX_LIST_ITEMS } from '../../core/definition/validation.js'
import { isId } from '../../core/helpers/ids.js'
import { isList, isObject } from '../../core/helpers/objects.js'
import { filesIn } from '../../core/kinds/file.js'
import { valuesIn } from '../../core/lists/conditions.js'
import type { Surroundings, Write } from './write.js'

export function namesFiles({ entity }: Write, values: Where): boolean {
  for (const field in entity.model.files) if (valuesIn(values[field] ?? []).length > 0) return true
  return false
}

/** In place of any other id comes `false`, which the field's schema refuses. */
export async function withFiles(app: Surroundings, write: Write, given: Where, before?: Row): Promise<Where> {
  const found: Record<string, unknown> = {}
  for (const field in write.entity.model.files) {
    const value = given[field]
    if (value === undefined || value === null) continue
    const held = new Map(filesIn(before?.[field]).map((file) => [file.id, file]))
    const find = async (item: unknown): Promise<unknown> => {
      if (item === null) return null
      const id = isObject(item) ? item.id : item
      const claim = isId(id) && { field, id, isWhole: isObject(item) }
      return claim && (held.get(claim.id) ?? (await app.listeners.findFile?.(write, claim)) ?? false)
    }
    // Validation refuses a longer list. The lookups share calls.
    if (!isList(value)) found[field] = await find(value)
    else if (value.length <= MAX_LIST_ITEMS) found[field] = await Promise.all(value.map(find))
  }
  return { ...given, ...found }
}

/** `beforeSave` may move a file or rename it, and cannot make one up. */
export async function refuseMadeUpFiles(
  app: Surroundings,
  write: Write,
  after: Row,
  ...known: (Where | undefined)[]
): Promise<void> {
  const { name, model } = write.entity
  for (const field in model.files)
    for (const { id } of filesIn(after[field])) {
      if (known.some((values) => filesIn(values?.[field]).some((file) => file.id === id))) continue
      const asServer = { ...write, ctx: write.ctx.asSystem() }
      if (!(await app.listeners.findFile?.(asServer, { field, id, isWhole: true })))
        throw new TypeError(`${name}.${field}: beforeSave gave a file that is not stored, or does not fit`)
    }
}
