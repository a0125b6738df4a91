import { extname } from 'node:path'
import { Readable } from 'node:stream'
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import parseRange from 'range-parser'
import { z } from 'zod'
import { fromText } from '../../routes/parameters.js'
import type { Entity } from '../core/definition/entity.js'
import { readField } from '../core/definition/present.js'
import { shapeOf } from '../core/definition/read-schema.js'
import { invalid, validateFields } from '../core/definition/validation.js'
import { isAnyPublic } from '../core/definition/via.js'
import { defineError } from '../core/errors/define-error.js'
import { errors } from '../core/errors/errors.js'
import { Fault, fromThrown, orThrow } from '../core/errors/results.js'
import { filesIn, type StoredFile } from '../core/kinds/file.js'
import { itemShape } from '../core/lists/conditions.js'
import type { Ctx } from '../core/request/ctx.js'
import { CTX, DUET, FAIL } from '../core/request/keys.js'
import type { Registry } from '../services/entities/registry.js'
import { canResize, type Images, resizedType } from './images.js'
import { isShownInline } from './media-types.js'
import { dispositionOf } from './names.js'
import { getUpload, keyOf } from './rows.js'
import type { FileStore, Range } from './stores/file-store.js'

const badRange = defineError({
  ...{ code: 'RANGE_NOT_SATISFIABLE', status: 416, level: 'info' },
  message: 'The range starts after the end of the file',
})

const POLICIES = {
  inline: "default-src 'none'; img-src 'self'; media-src 'self'; style-src 'unsafe-inline'",
  attachment: "default-src 'none'; sandbox",
}

const params = z.object({ id: z.string(), fileId: z.string().describe("The file's id.") })
const parameters = z.object({
  width: z.int().optional().describe('For an image: a width that its field declares.'),
})
const query = shapeOf(parameters, 'download', 'input')

/** It goes through the service, so that the rule, a wrapper and the field's visibility all hold. */
async function shownFile(
  registry: Registry,
  ctx: Ctx,
  entity: Entity,
  { id, fileId }: z.output<typeof params>,
): Promise<{ file: StoredFile; widths: number[] }> {
  const record = orThrow(await registry.named(entity.name).service.get(ctx, id))
  const places = entity.model.view.flatMap((field) => {
    const item = itemShape(field.shape)
    if (item.kind !== 'file') return []
    const file = filesIn(readField(field, record, ctx)).find((each) => each.id === fileId)
    return file ? [{ file, widths: item.limits.widths ?? [] }] : []
  })
  if (places[0]) return { file: places[0].file, widths: [...new Set(places.flatMap(({ widths }) => widths))] }
  throw new Fault(errors.notFound({ entity: 'File', id, why: 'no field that the caller sees has this file' }))
}

function resized(file: StoredFile, widths: number[], width: number): Omit<StoredFile, 'size'> {
  if (!widths.includes(width)) {
    const message =
      widths.length > 0 ? `The widths are ${widths.join(', ')}` : 'This field declares no widths'
    throw new Fault(invalid([{ path: ['width'], code: 'invalid_value', message }]))
  }
  if (!canResize(file.type))
    throw new Fault(
      errors.unsupportedMediaType({ reason: `A file of the type ${file.type} cannot be resized` }),
    )
  const type = resizedType(file.type)
  const stem = file.name.slice(0, file.name.length - extname(file.name).length)
  return { id: file.id, type, name: type === file.type ? file.name : `${stem}.webp` }
}

const names = (header: string | undefined, etag: string): boolean =>
  header?.split(',').some((each) => ['*', etag, `W/${etag}`].includes(each.trim())) === true

/** The whole file answers what is malformed, outdated or in several parts. */
function rangeIn({ headers }: FastifyRequest, size: number, etag: string): Range | 'beyond' | undefined {
  if (!headers.range?.startsWith('bytes=') || (headers['if-range'] ?? etag) !== etag) return undefined
  // The library refuses an end that is longer than the file, which RFC 9110 takes for all of it.
  if (size > 0 && Number(/^bytes=-(\d+)$/.exec(headers.range)?.[1]) > size) return { start: 0, end: size - 1 }
  const ranges = parseRange(size, headers.range, { combine: true })
  if (ranges === -1) return 'beyond'
  return ranges !== -2 && ranges.length === 1 ? ranges[0] : undefined
}

export function downloadRoute(
  app: FastifyInstance,
  entity: Entity,
  parts: () => { files: FileStore; images: Images },
): RouteOptions {
  const { registry, recordOf } = app[DUET]
  const { name, model } = entity

  async function missing(ctx: Ctx, id: string): Promise<never> {
    if (!(await getUpload(registry.storeFor(ctx), id)))
      throw new Fault(errors.notFound({ entity: 'File', id, why: 'it has been removed' }))
    throw new Error(`The file ${id} is not in ${parts().files.place}. Check FILES_URL`)
  }

  return {
    method: 'GET',
    url: '/:id/files/:fileId',
    // For @fastify/compress, as the ranges and the ETag are of the bytes as they are.
    ...{ compress: false },
    config: {
      ...{ public: isAnyPublic(entity), keyScope: model.scopes.read },
      doc: {
        summary: `Download a file of a ${name}`,
        ...{ operationId: `download${name}File`, tags: [model.plural], query, status: 200 },
        params: shapeOf(params, 'download', 'input'),
        givesFile: ['application/octet-stream'],
        headers: ['Content-Disposition', 'ETag'],
        errors: [errors.notFound, errors.unsupportedMediaType, badRange],
      },
    },
    async handler(request, reply) {
      const [ctx, { files, images }] = [request[CTX], parts()]
      const { width } = parameters.parse(orThrow(await validateFields(query, fromText(query, request.query))))
      const { file, widths } = await shownFile(registry, ctx, entity, params.parse(request.params))
      const { id, type, name: fileName } = width === undefined ? file : resized(file, widths, width)
      const etag = `"${keyOf(id, width)}"`
      // A browser may keep it, and must ask each time whether the caller may still have it.
      reply.headers({ etag, 'cache-control': 'private, no-cache', 'accept-ranges': 'bytes' })
      if (names(request.headers['if-none-match'], etag)) return reply.code(304).send()

      const size =
        width === undefined ? file.size : ((await images.ensure(file, width)) ?? (await missing(ctx, id)))
      const range = rangeIn(request, size, etag)
      if (range === 'beyond') return reply.header('content-range', `bytes */${size}`)[FAIL](badRange())
      const part = range ?? (size > 0 ? { start: 0, end: size - 1 } : undefined)
      const bytes = (await files.read(keyOf(id, width), part)) ?? (await missing(ctx, id))
      // By then the status is out, so the client sees the answer break off.
      bytes.once('error', (thrown) => reply.raw.destroyed || recordOf(request).report(fromThrown(thrown)))
      const disposition = isShownInline(type) ? 'inline' : 'attachment'
      if (range) reply.code(206).header('content-range', `bytes ${range.start}-${range.end}/${size}`)
      return reply
        .headers({
          'content-type': type,
          'content-length': range ? range.end - range.start + 1 : size,
          'content-disposition': dispositionOf(fileName, disposition),
          'content-security-policy': POLICIES[disposition],
          'x-content-type-options': 'nosniff',
        })
        .send(request.method === 'HEAD' ? (bytes.destroy(), Readable.from([])) : bytes)
    },
  }
}
