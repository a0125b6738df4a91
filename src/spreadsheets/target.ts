import type { Entity } from '../core/definition/entity.js'
import { invalid } from '../core/definition/validation.js'
import type { Issue } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import type { Registry } from '../services/entities/registry.js'

/** Where an import's rows go. */
export interface Target {
  registry: Registry
  entity: Entity
  /** Those of create and update that are served. */
  operations: readonly string[]
  match: readonly string[]
}

export const badCell = (field: string, issue: Omit<Issue, 'path'>): Fault =>
  new Fault(invalid([{ ...issue, path: [field] }]))
