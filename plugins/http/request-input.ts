import { MIMEType } from 'node:util'
import type { FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { err, ok, type Result } from 'neverthrow'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { Fault } from '../../src/core/errors/results.js'
import { badlyEncodedUrl, decodeText, isWellEncoded, parseJson } from '../../src/core/helpers/text.js'
import { FAIL } from '../../src/core/request/keys.js'
import { isForeign } from '../guards/origins.js'

/** @internal */
declare module 'fastify' {
  interface FastifyContextConfig {
    takesForm?: boolean
    /** The body is its bytes. `tooLarge` is what to do about one that passes the limit. */
    takesFile?: { tooLarge: string }
  }
}

const unsupported = (reason: string): Result<never, AppError> => err(errors.unsupportedMediaType({ reason }))

const notJson = (): Result<never, AppError> =>
  unsupported('Send the body as JSON, with Content-Type: application/json')

function readBody(request: FastifyRequest, bytes: Buffer): Result<unknown, AppError> {
  if (bytes.length === 0 || request.is404) return ok(undefined)
  const { 'content-type': header, 'content-encoding': encoding = 'identity' } = request.headers
  const read = (): Result<unknown, AppError> =>
    request.routeOptions.config.takesFile ? ok(bytes) : readJson(request, bytes, header)
  if (encoding.toLowerCase() === 'identity') return read()
  const compressed = unsupported('Send the body without compression')
  // That plugin has unpacked the body by now, unless it was told not to.
  return request.server.hasPlugin('@fastify/compress') && !isPacked(bytes) ? read() : compressed
}

const isPacked = (bytes: Buffer): boolean => decodeText(bytes).isErr()

function readJson(request: FastifyRequest, bytes: Buffer, header?: string): Result<unknown, AppError> {
  if (header === 'application/json') return decodeText(bytes).andThen(parseJson)

  const type = header === undefined ? undefined : new MIMEType(header)
  const text = (): Result<string, AppError> => decodeText(bytes, type?.params.get('charset')?.toLowerCase())
  if (type && /^application\/(.+\+)?json$/.test(type.essence)) return text().andThen(parseJson)
  if (type?.essence === 'application/x-www-form-urlencoded' && request.routeOptions.config.takesForm)
    return text().map((form) => Object.fromEntries(new URLSearchParams(form)))
  // `curl -d` calls everything a form. A foreign page can post one without asking, so it gets no such leniency.
  if ((type && type.essence !== 'application/x-www-form-urlencoded') || isForeign(request)) return notJson()
  return text().andThen((body) => (/^\s*[[{]/.test(body) ? parseJson(body) : notJson()))
}

export function parseBody(
  request: FastifyRequest,
  bytes: Buffer,
  parsed: (error: Error | null, body?: unknown) => void,
): void {
  let body: Result<unknown, AppError>
  try {
    body = readBody(request, bytes)
  } catch {
    body = notJson() // The content type is one that MIMEType cannot read.
  }
  if (body.isOk()) parsed(null, body.value)
  else parsed(new Fault(body.error))
}

/** The one place where bytes become input. */
export const requestInputPlugin = fp(
  (app, _options, done) => {
    app.removeAllContentTypeParsers()
    app.addContentTypeParser<Buffer>('*', { parseAs: 'buffer' }, parseBody)
    // The router checks the path. In the query string it would keep a bad escape as if it were text.
    app.addHook('onRequest', (request, reply, next) => {
      if (isWellEncoded(request.url)) next()
      else reply[FAIL](badlyEncodedUrl())
    })
    done()
  },
  { name: 'duet-request-input', dependencies: ['duet-error-mapper'] },
)
