import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type {
  FastifyInstance,
  FastifyPluginAsync,
  FastifyPluginCallback,
  InjectOptions,
  LightMyRequestResponse,
} from 'fastify'
import { z } from 'zod'
import { type AppOptions, buildApp } from './app.js'
import { orThrow } from './core/errors/results.js'
import { checkOptions, oneOf } from './core/helpers/options.js'
import type { CurrentUser, Role } from './core/request/ctx.js'
import { DUET } from './core/request/keys.js'
import { systemCtx } from './core/request/request-record.js'
import { generatePassword } from './services/accounts/passwords.js'
import { User } from './services/accounts/users.js'

const logLineSchema = z.looseObject({
  level: z.number(),
  msg: z.string().optional(),
  req_id: z.string().optional(),
  errors: z.array(z.looseObject({ code: z.string() })).optional(),
})

export type LogLine = z.output<typeof logLineSchema>

export interface TestResponse<Body> {
  status: number
  headers: LightMyRequestResponse['headers']
  /** Parsed when it is JSON. `Body` is the caller's word, and is not checked. */
  body: Body
  /** The lines that carry this request's id. */
  logs: LogLine[]
}

export interface GraphqlTestResponse<Data> extends TestResponse<unknown> {
  data?: Data
  errors?: { message: string; path?: (string | number)[]; extensions: Record<string, unknown> }[]
}

type Json = Record<string, unknown>

export interface TestClient {
  rest<Body = Json>(
    method: InjectOptions['method'],
    url: string,
    body?: InjectOptions['payload'],
    headers?: InjectOptions['headers'],
  ): Promise<TestResponse<Body>>
  graphql<Data = Json>(
    query: string,
    variables?: Json,
    headers?: InjectOptions['headers'],
  ): Promise<GraphqlTestResponse<Data>>
}

export interface TestUser extends TestClient {
  user: CurrentUser
  password: string
  token: string
}

export interface TestApp {
  app: FastifyInstance
  anonymous: TestClient
  /** Makes a new user and logs them in. */
  login(role?: Role): Promise<TestUser>
  logs: LogLine[]
  close(): Promise<void>
}

export interface TestAppOptions extends Omit<AppOptions, 'logStream'> {
  plugins?: (FastifyPluginAsync | FastifyPluginCallback)[]
  /** RocksDB in a temporary folder. Use it for tests of races: the default, `mem://`, misses some conflicts. */
  onDisk?: boolean
}

function createClient(app: FastifyInstance, logs: LogLine[], token?: string): TestClient {
  const rest = async <Body>(
    ...[method, url, payload, headers]: Parameters<TestClient['rest']>
  ): Promise<TestResponse<Body>> => {
    const logged = logs.length
    const response = await app.inject({
      method,
      url,
      payload,
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    })
    const isJson = /[/+]json\b/.test(String(response.headers['content-type'])) && response.body !== ''
    return {
      status: response.statusCode,
      headers: response.headers,
      // A response has no type, so the test says which it expects.
      body: isJson ? response.json() : (response.body as Body),
      logs: logs.slice(logged).filter((line) => line.req_id === response.headers['x-request-id']),
    }
  }
  return {
    rest,
    async graphql<Data>(query: string, variables?: Json, headers?: InjectOptions['headers']) {
      const response = await rest<Pick<GraphqlTestResponse<Data>, 'data' | 'errors'>>(
        'POST',
        '/graphql',
        { query, variables },
        headers,
      )
      return { ...response, ...response.body }
    },
  }
}

// `buildApp` checks the others.
const testAppOptions = z.looseObject({
  plugins: z.array(z.unknown(), 'must be a list of plugins').optional(),
  onDisk: z.boolean().optional(),
  logStream: z.undefined('the test app keeps the lines itself, in "logs"').optional(),
})

/** A ready app on a store of its own. It reads neither the environment nor `.env`. */
export async function createTestApp(given: TestAppOptions = {}): Promise<TestApp> {
  checkOptions('createTestApp', testAppOptions, given)
  const { plugins = [], onDisk = false, ...options } = given
  const logs: LogLine[] = []
  const folder = onDisk ? mkdtempSync(join(tmpdir(), 'duet-')) : undefined
  const app = await buildApp({
    env: {},
    rateLimit: 0,
    adminPassword: generatePassword(),
    ...(folder ? { dataDir: folder } : !options.dataDir && { dbUrl: 'mem://' }),
    ...options,
    logStream: { write: (line) => logs.push(logLineSchema.parse(JSON.parse(line))) },
  })
  const close = async (): Promise<void> => {
    await app.close()
    if (folder) rmSync(folder, { recursive: true, force: true, maxRetries: 3 })
  }
  try {
    for (const plugin of plugins) await app.register(plugin)
    await app.ready()
  } catch (thrown) {
    await close().catch(() => undefined)
    throw thrown
  }

  const login = async (role: Role = 'MEMBER'): Promise<TestUser> => {
    checkOptions('login(role)', oneOf('ADMIN', 'MEMBER'), role)
    const account = { email: `${randomUUID()}@example.com`, password: generatePassword() }
    const created = await app[DUET].registry
      .service(User)
      .create(systemCtx(), { ...account, name: `Test ${role.toLowerCase()}`, role })
    const { id, email, name } = orThrow(created)
    const { token } = orThrow(await app[DUET].accounts.login(systemCtx(), account))
    return {
      ...createClient(app, logs, token),
      user: { id, email, name, role },
      password: account.password,
      token,
    }
  }
  return { app, anonymous: createClient(app, logs), login, logs, close }
}
