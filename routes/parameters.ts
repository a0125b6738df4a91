import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest } from 'fastify'
import { z } from 'zod'
import { MergePatch } from '../src/core/definition/merge-patch.js'
import { mayBeAbsent, memberOf, type Shape } from '../src/core/definition/shape.js'
import { errors } from '../src/core/errors/errors.js'
import { Fault } from '../src/core/errors/results.js'
import { isObject, mapValues, pickBy } from '../src/core/helpers/objects.js'
import { fieldKindOf } from '../src/core/kinds/kinds.js'

/** What does not read as the field's type stays as it is, for validation to report. */
function readText(shape: Shape | undefined, value: unknown): unknown {
  if (shape?.kind === 'list') return [value].flat().map((item) => readText(shape.item, item))
  const kind = fieldKindOf(shape)
  if (!shape || !kind?.fromText || typeof value !== 'string') return value
  if (value === 'null' && shape.nullable && !(shape.kind === 'enum' && shape.values.includes(value)))
    return null
  return kind.fromText(value) ?? value
}

function takesEmptyText(shape: Shape | undefined): boolean {
  try {
    return shape?.kind === 'string' && z.safeParse(shape.schema, '').success
  } catch {
    return true // An async validator, which then has its say.
  }
}

function readAll(
  shape: Shape,
  texts: unknown,
  read: typeof readText,
  keepsEmpty: typeof takesEmptyText,
): Record<string, unknown> {
  const given = pickBy(
    isObject(texts) ? texts : {},
    (value, name) => value !== '' || keepsEmpty(memberOf(shape, name)),
  )
  return mapValues(given, (value, name) => read(memberOf(shape, name), value))
}

/** A URL has only text, so its parameters are read by their declared types. An empty one that cannot be is left out. */
export const fromText = (shape: Shape, parameters: unknown): Record<string, unknown> =>
  readAll(shape, parameters, readText, takesEmptyText)

/** In a filter `null` is "no value" for text too. One more pair of quotes around it means the text itself. */
function readFilterText(shape: Shape | undefined, value: unknown): unknown {
  if (shape?.kind === 'list') return [value].flat().map((item) => readFilterText(shape.item, item))
  const isAmbiguous = shape?.nullable && (shape.kind === 'string' || shape.kind === 'enum')
  if (!isAmbiguous || typeof value !== 'string' || !/^("*)null\1$/.test(value)) return readText(shape, value)
  return value === 'null' ? null : value.slice(1, -1)
}

/** A list's parameters. An empty one counts as left out. */
export const fromListQuery = (shape: Shape, parameters: unknown): Record<string, unknown> =>
  readAll(shape, parameters, readFilterText, () => false)

/** A form, which another plugin has parsed, has only text too. No body at all is null to a schema that takes that. */
export function bodyOf(shape: Shape, { body, headers }: FastifyRequest): unknown {
  const type = headers['content-type']?.toLowerCase() ?? ''
  if (type.startsWith('multipart/')) {
    if (body !== undefined) return shape.kind === 'object' ? fromText(shape, body) : body
    if (!mayBeAbsent(shape))
      throw new Fault(
        errors.unsupportedMediaType({ reason: 'Send the body as JSON, with Content-Type: application/json' }),
      )
  }
  if (body === undefined) return shape.nullable && !shape.optional && !shape.makeDefault ? null : undefined
  // What `curl -d` calls a form may have been JSON, which parses to a plain object.
  const isForm =
    type.startsWith('application/x-www-form-urlencoded') &&
    isObject(body) &&
    Reflect.getPrototypeOf(body) !== Object.prototype
  return isForm ? fromText(shape, body) : body
}

/** What the body of a PATCH means. */
export const asChanges = (body: unknown, headers: IncomingHttpHeaders): unknown =>
  /^\s*application\/merge-patch\+json/i.test(headers['content-type'] ?? '') ? new MergePatch(body) : body
