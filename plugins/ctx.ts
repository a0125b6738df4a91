import type { FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import type { Ctx } from '../src/core/request/ctx.js'
import { RequestRecord } from '../src/core/request/request-record.js'
import type { Settings } from '../src/core/settings/settings.js'

declare module 'fastify' {
  interface FastifyInstance {
    settings: Readonly<Settings>
    /** For work outside any request, such as a job. No access rule applies to it. */
    systemCtx(): Ctx
  }
  interface FastifyRequest {
    readonly ctx: Ctx
    /** @internal */
    record: RequestRecord | undefined
  }
}

/** Made on first use: a request with a badly encoded URL meets no hook and has no decorators. */
export const recordOf = (request: FastifyRequest): RequestRecord =>
  (request.record ??= new RequestRecord(request.method, request.url, request.id))

export const ctxPlugin = fp<{ settings: Settings }>(
  (app, { settings }, done) => {
    app.decorate('settings', settings)
    app.decorate('systemCtx', () => new RequestRecord(undefined, undefined).ctx.asSystem())
    app.decorateRequest('record', undefined)
    app.decorateRequest('ctx', {
      getter() {
        return recordOf(this).ctx
      },
    })
    done()
  },
  { name: 'duet-ctx' },
)
