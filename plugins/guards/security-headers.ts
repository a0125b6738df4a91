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

const ENTRIES = Object.entries(SECURITY_HEADERS)

export const securityHeadersPlugin = fp(
  (app, _options, done) => {
    app.addHook('onRequest', (request, reply, next) => {
      const { raw } = reply
      // @fastify/helmet has had its turn, and what it leaves out is meant to be left out.
      if (!('helmet' in reply) || raw.getHeaderNames().length === 0) {
        // On the raw response, since what is set through Fastify would override any middleware.
        for (const [name, value] of ENTRIES) raw.setHeader(name, value)
        if (request.protocol === 'https') raw.setHeader('strict-transport-security', 'max-age=31536000')
      }
      next()
    })
    done()
  },
  { name: 'duet-security-headers' },
)
