import fp from 'fastify-plugin'
import { answerOverHttp } from './http.js'
import { SocketConnection } from './socket.js'

export const graphqlPlugin = fp(
  (app, _options, done) => {
    // Public as a route: each root field has a rule of its own.
    const route = {
      url: '/graphql',
      config: { public: true, graphql: true },
      schema: { hide: true },
      handler: answerOverHttp,
    }
    app.route({ ...route, method: 'POST' })
    app.route({
      ...route,
      method: 'GET',
      wsHandler(socket, request) {
        new SocketConnection(socket, request).serve()
      },
    })
    done()
  },
  {
    name: 'duet-graphql',
    dependencies: ['duet-graphql-executor', 'duet-websocket', 'duet-rate-limit', 'duet-metrics'],
  },
)
