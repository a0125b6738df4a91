import { randomUUID } from 'node:crypto'
import Fastify, { type FastifyBaseLogger, type FastifyInstance } from 'fastify'
import { z } from 'zod'
import { accountsPlugin } from '../plugins/auth/accounts.js'
import { authPlugin, type ReadToken } from '../plugins/auth/auth.js'
import { closedByDefaultPlugin } from '../plugins/auth/closed-by-default.js'
import { usersPlugin } from '../plugins/auth/users.js'
import { ctxPlugin } from '../plugins/ctx.js'
import { dbPlugin } from '../plugins/db.js'
import { adaptersPlugin } from '../plugins/ecosystem/adapt-plugins.js'
import { yieldDecorators } from '../plugins/ecosystem/decorators.js'
import { nameHooks } from '../plugins/ecosystem/hook-names.js'
import { lateRoutesPlugin } from '../plugins/ecosystem/late-routes.js'
import { errorMapperPlugin } from '../plugins/error-mapper.js'
import { executorPlugin } from '../plugins/graphql/executor.js'
import { graphqlPlugin } from '../plugins/graphql/transports.js'
import { corsPlugin } from '../plugins/guards/origins.js'
import { overloadPlugin } from '../plugins/guards/overload.js'
import { rateLimitPlugin } from '../plugins/guards/rate-limit.js'
import { securityHeadersPlugin } from '../plugins/guards/security-headers.js'
import { catchEarlyErrors, onClientError, onFrameworkError } from '../plugins/http/early-errors.js'
import { requestInputPlugin } from '../plugins/http/request-input.js'
import { keepWildcardSlash, restoreUrl } from '../plugins/http/trailing-slash.js'
import { answerUnmatched } from '../plugins/http/unmatched.js'
import { WebSocketOnlyUpgrade } from '../plugins/http/upgrades.js'
import { websocketPlugin } from '../plugins/http/websocket.js'
import { idempotencyPlugin } from '../plugins/idempotency/idempotency.js'
import { metricsPlugin } from '../plugins/metrics.js'
import { OneLineLogController, requestLoggerPlugin } from '../plugins/request-logger.js'
import { addBatchRoute } from '../routes/built-in/batch.js'
import { addGraphiql } from '../routes/built-in/graphiql.js'
import { addLinkPages } from '../routes/built-in/link-pages.js'
import { addOperationsRoutes } from '../routes/built-in/operations.js'
import { docsPlugin } from '../routes/openapi/docs.js'
import { restPlugin } from '../routes/route.js'
import { schemaPlugin } from '../schema/plugin.js'
import { addVersionField } from '../schema/version-field.js'
import type { Entity } from './core/definition/entity.js'
import { isObject } from './core/helpers/objects.js'
import { aFunction, checkOptions, oneOf } from './core/helpers/options.js'
import { DUET } from './core/request/keys.js'
import { type About, ABOUT_DUET, aboutOptions } from './core/settings/about.js'
import { type Environment, readSettings, type Settings } from './core/settings/settings.js'
import { filesPlugin } from './files/plugin.js'
import { historyPlugin } from './history/plugin.js'
import { jobsPlugin } from './jobs/plugin.js'
import { createLogger } from './logger.js'
import { mailPlugin } from './mail/plugin.js'
import { addAccountOperations } from './operations/accounts.js'
import { operationsPlugin } from './operations/plugin.js'
import { expose } from './resource.js'
import { isUserEntity } from './services/accounts/define-user.js'
import type { MailTransport } from './services/accounts/mail/mailer.js'
import type { MapClaims } from './services/accounts/oidc/claims.js'
import { User } from './services/accounts/users.js'
import { spreadsheetsPlugin } from './spreadsheets/plugin.js'
import { startWhenReady } from './start.js'
import { tuneV8 } from './v8-flags.js'
import type { ResolveHost } from './webhooks/addresses.js'
import { webhooksPlugin } from './webhooks/plugin.js'

export interface AppOptions extends Partial<Settings> {
  /** Read in place of `process.env` and `.env`. */
  env?: Environment
  /** Takes the log's lines in place of standard output. */
  logStream?: { write(line: string): void }
  /** The service's own name and version, for its pages and its OpenAPI document. */
  about?: About
  /** From `defineUser`. */
  user?: Entity
  /** Built-in routes and fields to leave out: login, sign-up, keys and the like, or the list of users. */
  omit?: readonly ('accounts' | 'users')[]
  /** Looks for a token before the Bearer header and the cookie are tried. */
  readToken?: ReadToken
  /** Is asked about each login and each new token of the identity provider's. */
  mapClaims?: MapClaims
  /** @internal Takes the place of the mail server. */
  mailTransport?: MailTransport
  /** @internal Takes the place of the identity provider. */
  providerFetch?: typeof fetch
  /** @internal Takes the place of DNS for webhooks. */
  resolveHost?: ResolveHost
  /** @internal False serves on while the event loop lags. */
  watchesLoop?: boolean
  /** @internal Validates what each operation gives. */
  checksReturns?: boolean
  /** @internal Never opens the database. */
  offline?: boolean
}

// `readSettings` checks the others.
const appOptions = z.looseObject({
  env: z.custom(isObject, 'must be an object, such as process.env').optional(),
  logStream: z
    .custom((stream) => isObject(stream) && typeof stream.write === 'function', 'must have a write method')
    .optional(),
  about: aboutOptions.optional(),
  user: z.custom(isUserEntity, 'must be from defineUser').optional(),
  omit: z.array(oneOf('accounts', 'users'), 'must be a list').optional(),
  readToken: aFunction.optional(),
  mapClaims: aFunction.optional(),
  offline: z.boolean().optional(),
})

function createServer({ trustProxy, requestTimeout }: Settings, logger: FastifyBaseLogger): FastifyInstance {
  const timeout = requestTimeout * 1000
  const app: FastifyInstance = Fastify({
    loggerInstance: logger,
    logController: new OneLineLogController(),
    genReqId: () => randomUUID(),
    trustProxy: typeof trustProxy === 'number' ? (_address, hop) => hop < trustProxy : trustProxy,
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 1000 },
    rewriteUrl: keepWildcardSlash,
    requestTimeout: timeout,
    // Ends a connection on which nothing moves, such as that of a client which has stopped reading.
    connectionTimeout: timeout * 4,
    http: {
      IncomingMessage: WebSocketOnlyUpgrade,
      requestTimeout: timeout,
      headersTimeout: Math.min(timeout, 10_000),
      connectionsCheckingInterval: 1000,
      // Node would refuse such a request by itself, with no id and no line.
      requireHostHeader: false,
    },
    // The overload plugin drains requests and answers those that come meanwhile.
    return503OnClosing: false,
    forceCloseConnections: true,
    // A migration takes as long as it takes.
    pluginTimeout: 0,
    frameworkErrors: onFrameworkError,
    clientErrorHandler: (error, socket) => {
      onClientError(app, error, socket)
    },
  })
  catchEarlyErrors(app)
  restoreUrl(app)
  return app
}

/** Settings, database, login, errors, the log and GraphQL. The database opens when the app gets ready. */
export async function buildApp(options: AppOptions = {}): Promise<FastifyInstance> {
  checkOptions('buildApp', appOptions, options)
  const {
    env,
    logStream,
    about = ABOUT_DUET,
    user = User,
    omit = [],
    readToken,
    mapClaims,
    mailTransport,
    providerFetch,
    resolveHost,
    watchesLoop = true,
    offline = false,
    checksReturns = false,
    ...given
  } = options
  const settings = readSettings(given, env)
  tuneV8()
  const app = createServer(settings, await createLogger(settings.logLevel, logStream))
  const endOfBuiltIns = yieldDecorators(app)

  // Hooks run in this order. The id, the line and the headers come first, so that every refusal has them.
  await app.register(ctxPlugin, { settings, about })
  // By now an instrumentation has put its own `addHook` in place, and must get the names.
  const endOfNaming = nameHooks(app)
  await app.register(requestLoggerPlugin)
  await app.register(errorMapperPlugin)
  await app.register(lateRoutesPlugin)
  await app.register(adaptersPlugin)
  await app.register(securityHeadersPlugin)
  await app.register(corsPlugin)
  await app.register(overloadPlugin, { watchesLoop })
  await app.register(websocketPlugin)
  await app.register(requestInputPlugin)
  await app.register(dbPlugin)
  await app.register(usersPlugin, { user })
  await app.register(authPlugin, { readToken, offline })
  // Between the two, since it counts by user and must also count those who are then refused.
  await app.register(rateLimitPlugin)
  await app.register(closedByDefaultPlugin)
  await app.register(idempotencyPlugin)
  await app.register(metricsPlugin)
  await app.register(docsPlugin)
  await app.register(restPlugin)
  await app.register(spreadsheetsPlugin)
  await app.register(executorPlugin)
  await app.register(schemaPlugin)
  await app.register(graphqlPlugin)
  await app.register(operationsPlugin, { checksReturns })
  await app.register(jobsPlugin)
  await app.register(mailPlugin, { transport: mailTransport })
  await app.register(accountsPlugin)
  await app.register(webhooksPlugin, { resolveHost })
  await app.register(historyPlugin)
  await app.register(filesPlugin)

  addVersionField(app)
  addAccountOperations(app, omit.includes('accounts'))
  if (app[DUET].links && settings.passwordLogin) addLinkPages(app)
  if (settings.oidcIssuer) {
    const { oidcPlugin } = await import('../plugins/auth/oidc.js')
    await app.register(oidcPlugin, { issuer: settings.oidcIssuer, mapClaims, fetch: providerFetch })
  }
  const servesUsers = !omit.includes('users')
  expose(app, user, { omit: ['delete'], rest: servesUsers, graphql: servesUsers }, 'builtIn')
  addBatchRoute(app)
  addOperationsRoutes(app)
  addGraphiql(app)
  if (settings.console) {
    const { addConsole } = await import('../routes/console/console.js')
    addConsole(app, !omit.includes('accounts'))
  }
  app[DUET].late.run('builtIn', () => answerUnmatched(app))
  startWhenReady(app, { offline })

  // From here on it is the program that registers.
  endOfBuiltIns()
  endOfNaming()
  app[DUET].adaptPlugins()
  return app
}
