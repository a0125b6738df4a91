// Duet's own operations. A route or a field of the program's takes the place of one of these.
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { nextLink } from '../../routes/lists/list-parameters.js'
import type { Fields, NoFields } from '../core/definition/entity.js'
import { DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE } from '../core/definition/service.js'
import { DUET } from '../core/request/keys.js'
import { basePathOf } from '../core/settings/settings.js'
import type { AnyOperation, BuiltInExtras, OperationCall, OperationSpec } from './operation.js'
import { addField, routeOf } from './transports.js'

export function builtIn<Input extends Fields = NoFields, Value = unknown>(
  spec: OperationSpec<Input, Value> & BuiltInExtras<Value>,
): AnyOperation
export function builtIn(spec: AnyOperation): AnyOperation {
  return { ...spec, isBuiltIn: true }
}

export function addBuiltIn(app: FastifyInstance, operations: AnyOperation[]): void {
  for (const operation of operations) {
    app[DUET].late.add(app, 'builtIn', routeOf(app, operation))
    if (!operation.isOnlyRest) addField(app, operation)
  }
}

export const PAGING = {
  limit: z.int().min(1).max(MAX_PAGE_SIZE).default(DEFAULT_PAGE_SIZE).describe('The size of the page.'),
  after: z.string().max(100).optional().describe('Goes on after the item with this id.'),
}

export const inRest = ({ request }: Pick<OperationCall, 'request'>): boolean =>
  request.routeOptions.config.doc !== undefined

/** In REST, names the next page in the `Link` header. */
export function linkNext(call: Pick<OperationCall, 'request' | 'setHeader'>, after?: string): void {
  if (after === undefined || !inRest(call)) return
  const { url, server } = call.request
  call.setHeader(
    'link',
    nextLink(url, basePathOf(server[DUET].settings) + (url.split('?', 1)[0] ?? ''), after, false),
  )
}
