import { hash } from 'node:crypto'
import { Socket } from 'node:net'
import { setImmediate as endOfTurn } from 'node:timers/promises'
import { MIMEType } from 'node:util'
import type { FastifyInstance, FastifyRequest, onRequestHookHandler, RouteOptions } from 'fastify'
import { ok } from 'neverthrow'
import { fromText } from '../../routes/parameters.js'
import { sendResult } from '../../routes/send-result.js'
import type { Entity } from '../core/definition/entity.js'
import { shapeOf } from '../core/definition/read-schema.js'
import { memberOf } from '../core/definition/shape.js'
import { validateFields } from '../core/definition/validation.js'
import type { AppError } from '../core/errors/define-error.js'
import { errors } from '../core/errors/errors.js'
import { attempt, Fault, orThrow } from '../core/errors/results.js'
import { KeyedLock } from '../core/helpers/keyed-lock.js'
import { isObject, mapValues } from '../core/helpers/objects.js'
import { CTX, DUET, FAIL } from '../core/request/keys.js'
import { MEDIA_TYPES } from './formats.js'
import type { Upload } from './open-file.js'
import { type Counts, importCounts, importOptions } from './options.js'

const MAX_BYTES = 2 ** 25
const MAX_BYTES_HELD = 4 * MAX_BYTES
const LARGE_BYTES = 2 ** 20
const PIECE_BYTES = 2 ** 16

const USE_THE_COMMAND = 'Split the file, or use the command duet import, which has no limit'

const query = shapeOf(importOptions, 'import', 'input')

/** A switch without a value is on, as the command's flags are. Left out, `?dryRun` would store the file. */
const optionsIn = (request: FastifyRequest): Record<string, unknown> =>
  fromText(
    query,
    mapValues(isObject(request.query) ? request.query : {}, (value, name) =>
      value === '' && memberOf(query, name)?.kind === 'boolean' ? 'true' : value,
    ),
  )

// These two are for the process, as its memory is.
const large = new KeyedLock()
let bytesHeld = 0

const reserveMemory: onRequestHookHandler = ({ headers }, reply, next) => {
  const bytes = Math.min(
    Number(headers['content-length'] ?? (headers['transfer-encoding'] ? MAX_BYTES : 0)),
    MAX_BYTES,
  )
  if (bytes > LARGE_BYTES && bytesHeld + bytes > MAX_BYTES_HELD)
    return void reply[FAIL](errors.unavailable({ reason: 'too many files are being imported' }))
  bytesHeld += bytes
  reply.raw.once('close', () => (bytesHeld -= bytes))
  next()
}

/** A parser of the program's may have made a text of it. */
function bytesOf({ body = '' }: FastifyRequest): Buffer | undefined {
  return typeof body === 'string' ? Buffer.from(body) : Buffer.isBuffer(body) ? body : undefined
}

/** Other requests get their turn between them. */
async function* pieces(whole: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < whole.length; start += PIECE_BYTES)
    yield await endOfTurn(whole.subarray(start, start + PIECE_BYTES))
}

async function uploadIn(request: FastifyRequest, bytes?: Buffer): Promise<Upload> {
  const type = new MIMEType(request.headers['content-type'] ?? 'no/type')
  const format = (['csv', 'ndjson'] as const).find((each) => MEDIA_TYPES[each].includes(type.essence))
  if (!format || !bytes)
    throw new Fault(
      errors.unsupportedMediaType({
        reason: 'Send the file as the body, with Content-Type: text/csv or application/x-ndjson',
      }),
    )
  // Many clients call every text UTF-8.
  const charset = type.params.get('charset')?.replace(/^utf-?8$/i, '')
  const declared = charset && Buffer.isBuffer(request.body) ? { encoding: charset } : {}
  const options = importOptions.parse(
    orThrow(await validateFields(query, { ...declared, ...optionsIn(request) })),
  )
  return { format, options, bytes: () => pieces(bytes) }
}

const withAdvice = (error: AppError): AppError =>
  error.code === errors.transactionTooLarge.code && 'limit' in error
    ? errors.transactionTooLarge({ limit: Number(error.limit), advice: USE_THE_COMMAND })
    : error

export function importRoute(app: FastifyInstance, entity: Entity, operations: () => string[]): RouteOptions {
  const { registry } = app[DUET]
  const { plural, scopes } = entity.model

  async function run(request: FastifyRequest): Promise<Counts> {
    const [ctx, bytes] = [request[CTX], bytesOf(request)]
    const upload = await uploadIn(request, bytes)
    const [{ openFile }, { writeRows }] = await Promise.all([
      import('./open-file.js'),
      import('./write-rows.js'),
    ])
    const { target, entries } = await openFile(ctx, { registry, entity, operations: operations() }, upload)
    const write = (): Promise<Counts> =>
      writeRows(target, ctx, entries, { isDry: upload.options.dryRun === true })
    return (bytes?.length ?? 0) > LARGE_BYTES ? large.run('', write) : write()
  }

  return {
    method: 'POST',
    url: '/import',
    bodyLimit: MAX_BYTES,
    onRequest: reserveMemory,
    config: {
      keyScope: scopes.write,
      isDuets: true,
      takesFile: { tooLarge: `An import takes at most ${MAX_BYTES / 2 ** 20} MiB. ${USE_THE_COMMAND}` },
      writeIn: (request) =>
        optionsIn(request).dryRun === true
          ? undefined
          : [request.headers['content-type'], hash('sha256', bytesOf(request) ?? '')],
      doc: {
        summary: `Import ${plural}, all or nothing`,
        operationId: `import${plural}`,
        tags: [plural],
        query,
        takesFile: [MEDIA_TYPES.csv[0], MEDIA_TYPES.ndjson[0]],
        returns: shapeOf(importCounts, 'import', 'output'),
        status: 200,
        headers: ['X-Unchanged-Count'],
        errors: [errors.payloadTooLarge, errors.transactionTooLarge, errors.unsupportedMediaType],
      },
    },
    handler(request, reply) {
      // Nothing moves on the connection until the last row is written.
      if (request.socket instanceof Socket) request.socket.setTimeout(0)
      sendResult(
        reply,
        attempt(async () => ok(await run(request))).mapErr(withAdvice),
        ({ created, updated, unchanged }) => {
          reply.header('x-unchanged-count', unchanged)
          return { created, updated: updated + unchanged }
        },
      )
    },
  }
}
