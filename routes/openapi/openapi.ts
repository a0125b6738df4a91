import { STATUS_CODES } from 'node:http'
import { z } from 'zod'
import type { ErrorFormat } from '../../plugins/http/error-format.js'
import type { Current } from '../../src/core/definition/present.js'
import { fieldsOf, mayBeAbsent, type Shape } from '../../src/core/definition/shape.js'
import type { ErrorKind } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { own } from '../../src/core/helpers/objects.js'
import { ANY_KEY } from '../../src/core/request/scopes.js'
import { exampleOf } from './examples.js'
import { fillGaps } from './fill-gaps.js'
import { componentRef, inUrl, JsonSchemas } from './json-schema.js'

/** What the OpenAPI document says of a route. */
export interface RouteDoc {
  summary?: string
  operationId?: string
  tags?: string[]
  params?: Shape
  query?: Shape
  body?: Shape
  returns?: Shape
  /** The media types of a body, or of an answer, that is a file. */
  takesFile?: string[]
  givesFile?: string[]
  /** Its body is any bytes, alone or in a form. */
  takesUpload?: boolean
  status: number
  headers?: string[]
  /** The route takes If-Match and If-None-Match, and gives an ETag. */
  versioned?: boolean
  /** It takes those two, and gives no ETag. */
  isConditional?: boolean
  errors: readonly ErrorKind[]
  /** Its whole numbers need not fit GraphQL's. */
  wideIntegers?: boolean
  ignoreUnknown?: boolean
  /** Its query holds filters. */
  isList?: boolean
  /** What each parameter means, where its schema does not say it all. */
  meanings?: Record<string, string>
  /** In place of the body that its schema suggests. */
  example?: () => unknown
}

export interface DocumentedRoute {
  method: string
  url: string
  isPublic: boolean
  scope?: string
  doc: RouteDoc
  errorFormat: () => ErrorFormat | undefined
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** @internal */
    doc?: RouteDoc
  }
}

const problemSchema = z.object({
  title: z.string(),
  status: z.int(),
  detail: z.string(),
  code: z.string(),
  req_id: z.string().describe('The id of the one log line that holds the cause.'),
  issues: z
    .array(
      z.object({
        row: z.int().optional().describe('In an import, the row as a spreadsheet numbers it.'),
        path: z.array(z.union([z.string(), z.int()])),
        code: z.string(),
        message: z.string(),
        details: z.unknown().optional(),
      }),
    )
    .optional(),
  details: z.record(z.string(), z.unknown()).optional(),
  outcome: z.literal('unknown').optional().describe('The write may have been stored all the same.'),
  index: z.int().optional().describe('In a batch, the place of the member that failed.'),
})

const TEXT = { schema: { type: 'string' } }

const BYTES = { type: 'string', format: 'binary' }

const asFile = (types: string[]): object =>
  Object.fromEntries(types.map((type) => [type, type.endsWith('/octet-stream') ? { schema: BYTES } : TEXT]))

const UPLOAD = {
  'multipart/form-data': { schema: { type: 'object', properties: { file: BYTES }, required: ['file'] } },
  ...asFile(['application/octet-stream']),
}

const PRECONDITIONS = Object.entries({
  'If-Match': 'An ETag, such as "3". The answer is 412 if the record has another version.',
  'If-None-Match': 'An ETag. If the record still has it, a read gets 304 and a write 412.',
}).map(([name, description]) => ({ name, in: 'header', description, ...TEXT }))

const IDEMPOTENCY_KEY = {
  name: 'Idempotency-Key',
  in: 'header',
  description: 'For 24 hours, a repeat by the same user gets the first answer and writes nothing.',
  schema: { type: 'string', minLength: 1, maxLength: 255 },
}

/** A route that asks for no login and no scope, such as the login itself, has strangers for callers. */
const takesKey = ({ method, isPublic, scope }: DocumentedRoute): boolean =>
  !/^(GET|HEAD|OPTIONS)$/i.test(method) && !(isPublic && scope === ANY_KEY)

function errorResponses(
  route: DocumentedRoute,
  schemas: JsonSchemas,
  problem: string,
): Record<number, object> {
  const { isPublic, scope, doc, errorFormat } = route
  const kinds = [
    ...doc.errors,
    ...(takesKey(route) ? [errors.idempotencyMismatch] : []),
    ...(isPublic ? [] : [errors.unauthenticated]),
    ...(scope === undefined || scope === ANY_KEY ? [] : [errors.forbidden]),
    ...((doc.params ?? doc.query ?? doc.body) ? [errors.validationFailed] : []),
    ...(doc.body ? [errors.badRequest, errors.payloadTooLarge, errors.unsupportedMediaType] : []),
    ...[errors.rateLimited, errors.internal, errors.unavailable],
  ]
  const format = errorFormat()
  const content = format
    ? {
        'application/json': {
          schema: format.schema ? schemas.convert(format.schema, 'output', { wideIntegers: true }) : {},
        },
      }
    : { 'application/problem+json': { schema: componentRef(problem) } }
  const statusOf = ({ code, status }: ErrorKind): number => format?.status?.({ code, status }) ?? status
  const responses: Record<number, object> = {}
  for (const status of kinds.map(statusOf)) {
    const codes = new Set(kinds.filter((kind) => statusOf(kind) === status).map(({ code }) => code))
    responses[status] = { description: [...codes].join(', '), content }
  }
  return responses
}

function operationOf(route: DocumentedRoute, schemas: JsonSchemas, problem: string): object {
  const {
    summary,
    operationId,
    tags,
    params,
    query,
    body,
    returns,
    takesFile,
    givesFile,
    status,
    versioned,
    isList = false,
    meanings = {},
    headers = versioned ? ['ETag'] : [],
  } = route.doc
  const json = (shape: Shape, io: 'input' | 'output'): object => ({
    'application/json': {
      schema: schemas.convert(shape.schema, io, route.doc),
      example: io === 'input' ? (route.doc.example?.() ?? exampleOf(shape)) : undefined,
    },
  })
  const fileBody = route.doc.takesUpload ? UPLOAD : takesFile && asFile(takesFile)
  const parameters = [
    ...[...route.url.matchAll(/:(\w+)/g)].map(([, name = '']) => {
      const shape = params && fieldsOf(params)[name]
      return {
        name,
        in: 'path',
        description: shape?.notes.description ?? (name === 'id' ? "The record's id." : undefined),
        required: true,
        ...(shape ? { schema: inUrl(schemas.convert(shape.schema, 'input', route.doc), isList) } : TEXT),
      }
    }),
    ...Object.entries(query ? fieldsOf(query) : {}).map(([name, shape]) => ({
      name,
      in: 'query',
      description: [own(meanings, name), shape.notes.description].filter(Boolean).join(' ') || undefined,
      required: !mayBeAbsent(shape),
      schema: inUrl(schemas.convert(shape.schema, 'input', route.doc), isList),
    })),
    ...((versioned ?? route.doc.isConditional) ? PRECONDITIONS : []),
    ...(takesKey(route) ? [IDEMPOTENCY_KEY] : []),
  ]
  return {
    summary,
    operationId,
    tags,
    security: route.isPublic ? [] : undefined,
    'x-key-scope': route.scope === ANY_KEY ? undefined : route.scope,
    parameters,
    requestBody: fileBody
      ? { required: true, content: fileBody }
      : body && { required: !mayBeAbsent(body), content: json(body, 'input') },
    responses: {
      [status]: {
        description: STATUS_CODES[status] ?? 'Success',
        headers: Object.fromEntries(headers.map((name) => [name, TEXT])),
        content: givesFile ? asFile(givesFile) : returns && json(returns, 'output'),
      },
      ...(versioned && route.method === 'GET' && { 304: { description: 'Not Modified' } }),
      ...errorResponses(route, schemas, problem),
    },
  }
}

export const pathOf = (url: string): string => url.replace(/:(\w+)(\([^)]*\))?/g, '{$1}')

export interface Document {
  paths?: Record<string, object | undefined>
  components?: { schemas?: object }
}

/** Adds the routes that zod describes to a document of those that JSON Schema does. */
export function completeDocument(
  document: Document,
  routes: DocumentedRoute[],
  current: Current,
  builtIn: ReadonlySet<string>,
): Document {
  const schemas = new JsonSchemas(current)
  const paths = { ...document.paths }
  // An entity of the program's keeps its name.
  for (const { doc } of routes) if (doc.returns) schemas.convert(doc.returns.schema, 'output')
  const problem = Object.hasOwn(schemas.components, 'Problem') ? 'Duet.Problem' : 'Problem'
  for (const route of routes) {
    const path = pathOf(route.url)
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operationOf(route, schemas, problem) }
  }
  const refusal = {
    description: 'A refusal',
    content: { 'application/problem+json': { schema: componentRef(problem) } },
  }
  fillGaps(paths, (method, path) => builtIn.has(`${method.toUpperCase()} ${path}`), refusal)
  const components = {
    ...document.components,
    schemas: {
      ...document.components?.schemas,
      ...schemas.components,
      [problem]: schemas.convert(problemSchema, 'output'),
    },
  }
  return { ...document, paths, components }
}
