import fp from 'fastify-plugin'

/** A route that needs others sets its own. */
export const SECURITY_HEADERS = {
  'content-security-policy':
    "default-src 'self'; img-src 'self' data:; font-src 'self' data:; style-src 'self' 'unsafe-inline'; " +
    "object-src 'none'; base-uri 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
  'referrer-policy': 'same-origin',
}

export const securityHeadersPlugin = fp(
  (app, _options, done) => {
    app.addHook('onRequest', (request, reply, next) => {
      reply.headers(SECURITY_HEADERS)
      if (request.protocol === 'https') reply.header('strict-transport-security', 'max-age=31536000')
      next()
    })
    done()
  },
  { name: 'duet-security-headers' },
)
