import fp from 'fastify-plugin'
import { DUET } from '../../src/core/request/keys.js'
import { ANY_KEY } from '../../src/core/request/scopes.js'
import { answerOverHttp, mutationsIn } from './http.js'
import { SocketConnection } from './socket.js'

export const graphqlPlugin = fp(
  (app, _options, done) => {
    // Public as a route: each root field has a rule of its own.
    const route = {
      url: '/graphql',
      config: {
        public: true,
        keyScope: ANY_KEY,
        graphql: true,
        logsIn: true,
        isDuets: true,
        writeIn: mutationsIn,
      },
      schema: { hide: true },
      handler: answerOverHttp,
    }
    app[DUET].late.add(app, 'builtIn', { ...route, method: 'POST' })
    app[DUET].late.add(app, 'builtIn', {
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
    dependencies: [
      'duet-graphql-executor',
      'duet-websocket',
      'duet-rate-limit',
      'duet-metrics',
      'duet-late-routes',
    ],
  },
)
