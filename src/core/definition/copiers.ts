// A loop over an entity's fields meets another name in each round, which V8 cannot optimize. So each entity gets the
// loop written out. Only the names of its fields go into that code, each as a string literal.
import type { EntityModel, Row } from './entity.js'

/** Gives a value to copy, or undefined to leave the field out. */
type Convert<Given> = (value: unknown, place: number, row: Row, given: Given) => unknown

export type Copier<To, Given> = (row: Row, given: Given) => To

export interface CopiedField {
  name: string
  /** Otherwise only a null, a missing value and an object are converted. */
  isAlwaysConverted?: boolean
}

export function copierOf<To, Given = void>(
  fields: readonly CopiedField[],
  convert: Convert<Given>,
): Copier<To, Given> {
  const steps = fields.map(({ name, isAlwaysConverted = false }, place) => {
    const key = JSON.stringify(name)
    return `value = row[${key}]
      if (${isAlwaysConverted} || value === undefined || typeof value === 'object') value = convert(value, ${place}, row, given)
      if (value !== undefined) copy[${key}] = value`
  })
  const code = `return (row, given) => { const copy = {}; let value; ${steps.join('\n')}; return copy }`
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- see the top of this file
  const make = new Function('convert', code) as (convert: Convert<Given>) => Copier<To, Given> // Function has no types.
  return make(convert)
}

/** Makes what `make` gives once for each model. */
export function perModel<T>(make: (model: EntityModel) => T): (model: EntityModel) => T {
  const made = new WeakMap<EntityModel, T>()
  return (model) => {
    let known = made.get(model)
    if (known === undefined) made.set(model, (known = make(model)))
    return known
  }
}
