import type { FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import type { Ctx } from '../src/core/request/ctx.js'
import { CTX, DUET, type Internals } from '../src/core/request/keys.js'
import { RequestRecord, systemCtx } from '../src/core/request/request-record.js'
import type { About } from '../src/core/settings/about.js'
import type { Settings } from '../src/core/settings/settings.js'

const RECORD = Symbol('request record')

declare module 'fastify' {
  interface FastifyInstance {
    settings: Readonly<Settings>
    about: Readonly<About>
    /** For work outside any request, such as a job. No access rule applies to it. */
    systemCtx(): Ctx
    /** @internal */
    [DUET]: Internals
  }
  interface FastifyRequest {
    readonly ctx: Ctx
    /** @internal */
    readonly [CTX]: Ctx
    /** @internal */
    [RECORD]: RequestRecord | undefined
  }
}

/** @internal */
declare module '../src/core/request/keys.js' {
  interface Internals {
    settings: Readonly<Settings>
    about: Readonly<About>
    recordOf: (request: FastifyRequest) => RequestRecord
  }
}

/** Made on first use: a request with a badly encoded URL meets no hook and has no decorators. */
export const recordOf = (request: FastifyRequest): RequestRecord =>
  (request[RECORD] ??= new RequestRecord(request.method, request.url, request.id))

export const ctxPlugin = fp<{ settings: Settings; about: About }>(
  (app, { settings, about }, done) => {
    // The plugins that follow fill in the rest.
    app.decorate(DUET, { settings, about, recordOf } as Internals)
    app.decorate('settings', settings)
    app.decorate('about', about)
    app.decorate('systemCtx', systemCtx)
    app.decorateRequest(RECORD, undefined)
    function getter(this: FastifyRequest): Ctx {
      return recordOf(this).ctx
    }
    app.decorateRequest(CTX, { getter })
    app.decorateRequest('ctx', { getter })
    done()
  },
  { name: 'duet-ctx' },
)
