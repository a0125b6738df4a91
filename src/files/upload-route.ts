import { Socket } from 'node:net'
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'
import { mayTry } from '../../routes/console/rights.js'
import type { RoutedEntity } from '../../routes/resource-routes.js'
import { sendResult } from '../../routes/send-result.js'
import type { Entity } from '../core/definition/entity.js'
import { shapeOf } from '../core/definition/read-schema.js'
import { fieldsOf } from '../core/definition/shape.js'
import { validateFields } from '../core/definition/validation.js'
import { errors } from '../core/errors/errors.js'
import { attempt, Fault, fromThrown, orThrow } from '../core/errors/results.js'
import type { Ctx } from '../core/request/ctx.js'
import { CTX, DUET } from '../core/request/keys.js'
import { cleanName } from './names.js'
import type { Body } from './receive.js'
import type { Arrival, Uploads } from './uploads.js'

const WRITES = ['create', 'update'] as const

export const uploadSchema = z.object({ id: z.string(), name: z.string(), type: z.string(), size: z.int() })

const takes = ({ model }: Entity, deed: (typeof WRITES)[number], field: string): boolean =>
  Object.hasOwn(fieldsOf(model[deed].client), field)

/** The fields for which clients can upload. */
export const openFields = (entity: Entity): string[] =>
  Object.keys(entity.model.files).filter((field) => WRITES.some((deed) => takes(entity, deed, field)))

export const isPublic = ({ model }: Entity): boolean => WRITES.some((deed) => model.access[deed] === 'public')

/** There is no record yet, so a rule that looks at one is asked when a write names the file. */
async function permitUpload(
  app: FastifyInstance,
  ctx: Ctx,
  { entity, served }: RoutedEntity,
  field: string,
): Promise<void> {
  const { accountParts, registry, sessions } = app[DUET]
  const { name, model } = entity
  for (const deed of WRITES.filter((each) => served.has(each) && takes(entity, each, field)))
    if (model.access[deed] === 'public' || (ctx.user.isOk() && (await mayTry(ctx, registry, entity, deed))))
      return
  orThrow(ctx.user)
  if (entity === sessions.user && Object.hasOwn(fieldsOf(accountParts.profile.input), field)) return
  const why = 'the caller can neither create nor update a record with this field'
  throw new Fault(errors.forbidden({ entity: name, field, rule: `${name}.access`, why }))
}

/** Fastify's parsers would hold the body in memory. They pass over a request that seems to have none. */
const WITHOUT_BODY = {
  'content-type': undefined,
  'content-length': undefined,
  'transfer-encoding': undefined,
}

export function uploadRoute(
  app: FastifyInstance,
  routed: RoutedEntity,
  uploads: () => Uploads,
): RouteOptions {
  const { entity } = routed
  const { name, model } = entity
  const [fields, exchanges] = [
    openFields(entity),
    new WeakMap<FastifyRequest, Body & { arrival?: Arrival }>(),
  ]
  const parameters = z.object({
    field: z
      .enum(fields, `Name the field in the URL, as ?field=${fields.join(' or ')}`)
      .describe('The field that is to take the file.'),
    name: z.string().optional().describe('By default, the name that the form gives it.'),
  })
  const query = shapeOf(parameters, 'upload', 'input')

  async function receive(request: FastifyRequest, body: Body): Promise<Arrival> {
    const { field, name: given } = parameters.parse(orThrow(await validateFields(query, request.query)))
    await permitUpload(app, request[CTX], routed, field)
    const wanted = {
      entity,
      field,
      limits: model.files[field] ?? { maxBytes: 0 },
      name: given && cleanName(given),
    }
    return uploads().receive(request[CTX], wanted, body)
  }

  return {
    method: 'POST',
    url: '/files',
    // For @fastify/compress.
    ...{ decompress: false },
    config: {
      ...{ public: isPublic(entity), keyScope: model.scopes.write, isDuets: true, isStreamed: true },
      writeIn: (request) => exchanges.get(request)?.arrival?.content,
      doc: {
        summary: `Upload a file, whose id a create or an update of a ${name} can then name`,
        ...{ operationId: `upload${name}File`, tags: [model.plural], query, status: 201 },
        takesUpload: true,
        returns: shapeOf(uploadSchema, 'upload', 'output'),
        wideIntegers: true,
        errors: [errors.badRequest, errors.payloadTooLarge, errors.unsupportedMediaType, errors.storeFull],
      },
    },
    preParsing(request, _reply, bytes, next) {
      exchanges.set(request, { bytes, headers: request.headers })
      request.headers = { ...request.headers, ...WITHOUT_BODY }
      next()
    },
    // After the program's hooks, and before the handler, since an idempotency key is compared by the bytes.
    async preHandler(request, reply) {
      const exchange = exchanges.get(request)
      if (!exchange) throw new Error('The body of an upload was not seen')
      const closed = new Promise((resolve) => reply.raw.once('close', resolve))
      const arrival = await receive(request, exchange).catch((thrown: unknown) => {
        if (fromThrown(thrown).code === errors.requestTimeout.code) reply.header('connection', 'close')
        // Node's own limit on the rest of the body may have come and gone.
        const cutOff = (): unknown => request.raw.complete || request.raw.destroy()
        setTimeout(cutOff, app[DUET].settings.requestTimeout * 1000).unref()
        throw thrown
      })
      exchange.arrival = arrival
      void (reply.raw.destroyed ? arrival.end() : closed.then(arrival.end)).catch(() => undefined)
    },
    handler(request, reply) {
      // Nothing moves on the connection while the bytes go on to a bucket.
      if (request.socket instanceof Socket) request.socket.setTimeout(0)
      const keep = async (): Promise<unknown> => exchanges.get(request)?.arrival?.keep()
      sendResult(
        reply.code(201),
        attempt(async () => ok(await keep())),
        (file) => file,
      )
    },
  }
}
