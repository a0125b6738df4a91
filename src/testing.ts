import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { FastifyInstance, FastifyPluginAsync, FastifyPluginCallback } from 'fastify'
import { z } from 'zod'
import { type AppOptions, buildApp } from './app.js'
import { shapeOfField } from './core/definition/values.js'
import { faceOf } from './core/errors/define-error.js'
import { orThrow } from './core/errors/results.js'
import { checkOptions, oneOf } from './core/helpers/options.js'
import { anonymous, Ctx, type CurrentUser, type Role } from './core/request/ctx.js'
import { DUET } from './core/request/keys.js'
import { systemCtx } from './core/request/request-record.js'
import type { Mail } from './services/accounts/mail/mailer.js'
import { generatePassword } from './services/accounts/passwords.js'
import { User } from './services/accounts/users.js'
import { createClient, type LogLine, logLineSchema, type TestClient } from './testing/client.js'

export type { GraphqlTestResponse, LogLine, TestClient, TestResponse } from './testing/client.js'

export interface TestUser extends TestClient {
  user: CurrentUser
  password: string
  token: string
  /** A client that sends a new API key of this user's. */
  createKey(scopes: string[]): Promise<TestClient & { id: string; key: string }>
}

export interface TestApp {
  app: FastifyInstance
  anonymous: TestClient
  /** Makes a new user and logs them in. */
  login(role?: Role, fields?: Partial<Omit<CurrentUser, 'id' | 'role'>>): Promise<TestUser>
  /** A client that sends this token or key. */
  withToken(token: string): TestClient
  /** A client that sends an access token with these claims. It needs the option `provider`. */
  fromProvider(claims?: Record<string, unknown>): Promise<TestClient & { token: string }>
  /** Every mail so far, once none is on its way. It needs the option `mail`. */
  mails(): Promise<(Mail & { text: string; token?: string })[]>
  /** Gives each waiting job one attempt, whatever its time. It resolves once no job is due or running. */
  runJobs(): Promise<void>
  logs: LogLine[]
  close(): Promise<void>
}

export interface TestAppOptions extends Omit<AppOptions, 'logStream'> {
  plugins?: (FastifyPluginAsync | FastifyPluginCallback)[]
  /** RocksDB in a temporary folder. Use it for tests of races: the default, `mem://`, misses some conflicts. */
  onDisk?: boolean
  /** Turns mail on, and keeps it for `mails()`. */
  mail?: boolean
  /** Accepts the access tokens of `fromProvider()`. */
  provider?: boolean
}

// `buildApp` checks the others.
const testAppOptions = z.looseObject({
  plugins: z.array(z.unknown(), 'must be a list of plugins').optional(),
  onDisk: z.boolean().optional(),
  mail: z.boolean().optional(),
  provider: z.boolean().optional(),
  logStream: z.undefined('the test app keeps the lines itself, in "logs"').optional(),
})

const keepingMail = (mails: Mail[]): AppOptions => ({
  publicUrl: 'http://duet.test',
  smtpUrl: 'smtp://mail.test',
  mailFrom: 'duet@duet.test',
  mailTransport: { send: (mail) => Promise.resolve(mails.push(mail)) },
})

async function createUser(
  app: FastifyInstance,
  logs: LogLine[],
  role: Role,
  fields: object,
): Promise<TestUser> {
  const { accounts, registry, sessions } = app[DUET]
  const shape = shapeOfField(sessions.user, 'role')
  checkOptions('login(role)', oneOf('ADMIN', ...(shape.kind === 'enum' ? shape.values.slice(1) : [])), role)
  const password = generatePassword()
  const unique = randomUUID()
  const hasUniqueName = sessions.user.model.unique.flat().includes('name')
  const name = `Test ${role.toLowerCase()}${hasUniqueName ? ` ${unique}` : ''}`
  const values = { email: `${unique}@example.com`, name, ...fields, role, password }
  const created = await registry.service(User).create(systemCtx(), values)
  if (created.isErr()) throw new Error(`login(): ${faceOf(created.error).message}`, { cause: created.error })
  // From here on it is the user's.
  const ctx = new Ctx(unique, anonymous())
  const { token } = orThrow(await accounts.startSession(ctx, created.value.id))
  return {
    ...createClient(app, logs, token),
    user: { ...orThrow(ctx.user) },
    password,
    token,
    async createKey(scopes) {
      const made = await accounts.createKey(ctx, { name: 'Test key', scopes })
      if (made.isErr()) throw new Error(`createKey(): ${faceOf(made.error).message}`, { cause: made.error })
      const { id, key } = made.value
      return { ...createClient(app, logs, key), id, key }
    },
  }
}

/** A ready app on a store of its own. It reads neither the environment nor `.env`. */
export async function createTestApp(given: TestAppOptions = {}): Promise<TestApp> {
  checkOptions('createTestApp', testAppOptions, given)
  const { plugins = [], onDisk = false, mail = false, provider: hasProvider = false, ...options } = given
  const logs: LogLine[] = []
  const mails: Mail[] = []
  const provider = hasProvider
    ? await (await import('./testing/provider.js')).createTestProvider()
    : undefined
  const folder = onDisk ? mkdtempSync(join(tmpdir(), 'duet-')) : undefined
  const app = await buildApp({
    env: {},
    rateLimit: 0,
    // A test shares the event loop, and its own work on a slow machine would have requests refused.
    watchesLoop: false,
    checksReturns: true,
    adminPassword: generatePassword(),
    ...(folder ? { dataDir: folder } : !options.dataDir && { dbUrl: 'mem://' }),
    ...(mail && keepingMail(mails)),
    ...options,
    ...provider?.options,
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

  return {
    app,
    anonymous: createClient(app, logs),
    login: (role = 'MEMBER', fields = {}) => createUser(app, logs, role, fields),
    withToken: (token) => createClient(app, logs, token),
    async fromProvider(claims = {}) {
      if (!provider) throw new Error('fromProvider() needs createTestApp({ provider: true })')
      const token = await provider.sign(claims)
      return { ...createClient(app, logs, token), token }
    },
    async mails() {
      if (!mail) throw new Error('mails() needs createTestApp({ mail: true })')
      await app[DUET].links?.mailer.idle()
      return mails.map(({ text = '', ...each }) => ({
        ...each,
        text,
        token: /[?]token=(\S+)/.exec(text)?.[1],
      }))
    },
    runJobs: () => app[DUET].jobs.worker.runAll(),
    logs,
    close,
  }
}
