// A file in a record. The record holds what there is to say of it, and `src/files` keeps the bytes.
import { z } from 'zod'
import { markKind } from '../definition/shape.js'
import { isId } from '../helpers/ids.js'
import { isObject } from '../helpers/objects.js'
import { checkOptions, options } from '../helpers/options.js'
import type { FieldKind } from './kind.js'

const DEFAULT_MAX_BYTES = 25_000_000
/** The most that S3 takes in one request. */
const MOST_BYTES = 5_000_000_000
const MOST_PIXELS_WIDE = 8000

export interface FileOptions {
  /** 25,000,000 by default. */
  maxBytes?: number
  /** Media types, such as `application/pdf` or `image/*`. The bytes decide a file's type. */
  accept?: readonly string[]
  /** In pixels. An image can be downloaded at each of these widths. It needs the package sharp. */
  widths?: readonly number[]
}

export type FileLimits = FileOptions & { maxBytes: number }

/** As a record holds it. Clients also get its `url`. */
export interface StoredFile {
  id: string
  name: string
  type: string
  size: number
}

export const isStoredFile = (value: unknown): value is StoredFile =>
  isObject(value) &&
  isId(value.id) &&
  typeof value.name === 'string' &&
  typeof value.type === 'string' &&
  typeof value.size === 'number'

export const storedFile = ({ id, name, type, size }: StoredFile): StoredFile => ({ id, name, type, size })

/** Of the values of fields, whatever their definition says. */
export const filesIn = (...values: unknown[]): StoredFile[] => values.flat().filter(isStoredFile)

export const isAccepted = ({ accept }: FileOptions, type: string): boolean =>
  accept?.some((each) => (each.endsWith('/*') ? type.startsWith(each.slice(0, -1)) : type === each)) ?? true

const fileOptions = options({
  maxBytes: z.int().min(1).max(MOST_BYTES).optional(),
  accept: z.array(z.string(), 'must be a list of media types').min(1).optional(),
  widths: z.array(z.int().min(1).max(MOST_PIXELS_WIDE), 'must be a list of numbers').min(1).optional(),
})

/** An uploaded file: `file({ accept: ['image/*'] })`. Input is the id that its upload gave. */
export function file(given: FileOptions = {}): z.ZodType<StoredFile, string | { id: string }> {
  checkOptions('file()', fileOptions, given)
  // The write path has by then put the file in the place of each id that the caller may use.
  const schema = z.custom<StoredFile>(isStoredFile, {
    error: ({ input }) =>
      input === undefined || input === null
        ? 'This needs a file'
        : 'Give a file that this field has, or your own upload for this field from the last 24 hours',
    params: { code: 'unknown_file' },
  })
  const limits = { ...given, maxBytes: given.maxBytes ?? DEFAULT_MAX_BYTES }
  return markKind(schema, () => ({ kind: 'file', limits }))
}

const TEXT = { type: 'string' }

export const fileKind: FieldKind = {
  scalar: 'ID',
  fits: isStoredFile,
  sortKey: () => undefined,
  conditionType: () => z.never(),
  normal: (value) => (isStoredFile(value) ? storedFile(value) : value),
  comparable: (value) => (isStoredFile(value) ? value.id : value),
  jsonSchema: (io) =>
    io === 'input'
      ? { anyOf: [TEXT, { type: 'object', properties: { id: TEXT }, required: ['id'] }] }
      : {
          type: 'object',
          properties: { id: TEXT, name: TEXT, type: TEXT, size: { type: 'integer' }, url: TEXT },
          required: ['id', 'name', 'type', 'size', 'url'],
        },
}
