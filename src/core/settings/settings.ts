import { readFileSync } from 'node:fs'
import { parse as parseDotenv } from 'dotenv'
import { z } from 'zod'
import { constantCase } from '../definition/names.js'
import { rootMessage, StartError } from '../errors/start-error.js'
import { isList, mapValues } from '../helpers/objects.js'
import { decodeText } from '../helpers/text.js'
import {
  flag,
  isAddressRange,
  isBaseUrl,
  isBucketUrl,
  isFilesUrl,
  isLoopback,
  isOrigin,
  isProxyRange,
  isSmtpUrl,
  optionalText,
  originOf,
  readFlag,
  readMailbox,
  readTrustProxy,
  SMTP_FLAGS,
  SMTP_OPTIONS,
  splitList,
  wholeNumber,
} from './formats.js'

const databaseName = z
  .string()
  .regex(/^[\w-]+$/, 'may hold letters, digits, _ and - only')
  .default('duet')

const settingsSchema = z.object({
  host: z.string().trim().min(1, 'cannot be empty').default('127.0.0.1'),
  port: wholeNumber(0, 65535).default(8080),
  dataDir: z.string().min(1, 'cannot be empty').default('./data'),
  dbUrl: z
    .string()
    .trim()
    .refine((url) => !url.startsWith('surrealkv'), {
      error:
        'cannot be SurrealKV, which loses acknowledged writes when requests race. Leave it unset for RocksDB',
      abort: true,
    })
    .refine(
      (url) => url === 'mem://' || (/^wss?:\/\/[^@]+$/.test(url) && URL.canParse(url)),
      'must be mem://, ws://host or wss://host, with no credentials in it. Leave it unset for the store in DATA_DIR',
    )
    .optional(),
  dbUser: z.string().optional(),
  dbPassword: z.string().optional(),
  dbNamespace: databaseName,
  dbDatabase: databaseName,
  jwtSecret: z
    .string()
    .refine(
      (secret) => Buffer.byteLength(secret) >= 32,
      'must be at least 32 bytes. Try: openssl rand -hex 32',
    )
    .optional(),
  jwtExtraSecrets: z
    .string()
    .transform((text) =>
      text
        .split(',')
        .map((secret) => secret.trim())
        .filter(Boolean),
    )
    .refine(
      (secrets) => secrets.every((secret) => Buffer.byteLength(secret) >= 32),
      'must list secrets of at least 32 bytes each, separated by commas',
    )
    .default([]),
  sessionTtl: wholeNumber(1, 365 * 86_400).default(43_200),
  adminEmail: z.string().trim().pipe(z.email('must be an email address')).default('admin@example.com'),
  adminPassword: z
    .string()
    .min(8, 'needs at least 8 characters')
    .max(256, 'takes at most 256 characters')
    .optional(),
  cacheSize: z
    .string()
    .trim()
    .regex(/^\d{1,5}(\.\d+)?$/, 'must be a number of MiB below 100000, such as 64 or 0.5')
    .transform(Number)
    .default(64),
  rateLimit: wholeNumber(0, 1e9).default(6000),
  requestTimeout: wholeNumber(1, 3600).default(30),
  corsOrigins: z
    .string()
    .transform(splitList)
    .refine(
      (origins) => origins.every(isOrigin),
      'must list origins such as https://app.example.com, without *',
    )
    .transform((origins) => origins.map((origin) => originOf(new URL(origin))))
    .default([]),
  trustProxy: z
    .string()
    .trim()
    .transform(readTrustProxy)
    .refine(
      (trusted) => !Array.isArray(trusted) || trusted.every(isProxyRange),
      'must be true, false, a number of proxies, or a list of addresses and CIDR ranges',
    )
    .default(false),
  publicUrl: z
    .string()
    .trim()
    .refine(isBaseUrl, 'must be where clients reach the service, such as https://example.com/desk')
    .transform((url) => new URL(url).href.replace(/\/+$/, ''))
    .optional(),
  shutdownDelay: wholeNumber(0, 3600).default(0),
  graphqlStyle: z
    .string()
    .trim()
    .toLowerCase()
    .pipe(z.enum(['namespaced', 'relay'], 'must be namespaced or relay'))
    .default('namespaced'),
  graphqlFederation: flag(false),
  // Some init systems give every process a CONSOLE of their own, such as /dev/console.
  console: z.preprocess((text) => (String(text).startsWith('/dev/') ? undefined : text), flag(true)),
  jobs: flag(true),
  webhookAllow: z
    .string()
    .transform(splitList)
    .refine(
      (ranges) => ranges.every(isAddressRange),
      'must list addresses or CIDR ranges, such as 10.0.0.0/8',
    )
    .default([]),
  filesUrl: z
    .string()
    .trim()
    .refine(isFilesUrl, 'must be a folder, or an S3 bucket as https://host/bucket, with no credentials in it')
    .optional(),
  filesAccessKey: optionalText,
  filesSecretKey: optionalText,
  filesRegion: optionalText,
  signUp: flag(false),
  passwordLogin: flag(true),
  smtpUrl: z
    .string()
    .trim()
    .refine(isSmtpUrl, {
      error:
        'must be smtp://user:password@host:port or smtps://…, with signs in the password percent-encoded',
      abort: true,
    })
    .refine(
      (url) => [...new URL(url).searchParams.keys()].every((name) => SMTP_OPTIONS.includes(name)),
      `takes only these options: ${SMTP_OPTIONS.join(', ')}`,
    )
    .refine(
      (url) =>
        [...new URL(url).searchParams].every(
          ([name, value]) => !SMTP_FLAGS.includes(name) || readFlag(value) !== undefined,
        ),
      `takes true or false for ${SMTP_FLAGS.join(', ')}`,
    )
    .optional(),
  mailFrom: z
    .string()
    .trim()
    .refine(readMailbox, 'must be an address, or a name and one, as in Desk <desk@example.com>')
    .optional(),
  oidcIssuer: z
    .string()
    .trim()
    .refine(
      (url) =>
        isBaseUrl(url) && !url.includes('/.well-known/') && (/^https/i.test(url) || isLoopback(new URL(url))),
      "must be the provider's issuer, at https:// or on this machine, without /.well-known",
    )
    .optional(),
  oidcTenants: z
    .string()
    .toLowerCase()
    .transform(splitList)
    .refine(
      (ids) => ids.length > 0 && ids.every((id) => z.guid().safeParse(id).success),
      "must list the tenants' ids, separated by commas",
    )
    .optional(),
  oidcAudience: optionalText,
  oidcClientId: optionalText,
  oidcClientSecret: optionalText,
  oidcScopes: z
    .string()
    .transform(splitList)
    .refine((scopes) => scopes.includes('openid'), 'must hold openid')
    .transform((scopes) => scopes.join(' '))
    .optional(),
  logLevel: z
    .string()
    .trim()
    .toLowerCase()
    .pipe(
      z.enum(
        ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'],
        'must be a pino level, such as info',
      ),
    )
    .default('info'),
})

export type Settings = z.output<typeof settingsSchema>

export type Environment = Record<string, string | undefined>

export const usesServer = ({ dbUrl }: Settings): boolean => dbUrl?.startsWith('ws') ?? false

/** The sub-path that a proxy strips, or nothing. Every path that a client is to follow starts with it. */
export const basePathOf = ({ publicUrl }: Settings): string => publicUrl?.replace(/^\w+:\/\/[^/]+/, '') ?? ''

/** Each setting on the left does nothing without one of those on the right. */
const NEEDS: [keyof Settings, ...(keyof Settings)[]][] = [
  ['smtpUrl', 'mailFrom'],
  ['smtpUrl', 'publicUrl'],
  ['mailFrom', 'smtpUrl'],
  ['oidcIssuer', 'oidcAudience', 'oidcClientId'],
  ['oidcAudience', 'oidcIssuer'],
  ['oidcTenants', 'oidcIssuer'],
  ['oidcClientId', 'oidcIssuer'],
  ['oidcClientId', 'publicUrl'],
  ['oidcClientSecret', 'oidcClientId'],
  ['oidcScopes', 'oidcClientId'],
  ['signUp', 'passwordLogin'],
]

function readDotenv(): Environment {
  let bytes: Buffer
  try {
    bytes = readFileSync('.env')
  } catch (thrown) {
    if (thrown instanceof Error && 'code' in thrown && thrown.code === 'ENOENT') return {}
    throw new StartError(`Cannot read .env: ${rootMessage(thrown)}`)
  }
  const text = decodeText(bytes)
  if (text.isErr()) throw new StartError('.env is neither UTF-8 nor UTF-16. Save it as UTF-8.')
  return parseDotenv(text.value)
}

/** Options come first, then the environment, then `.env`. An empty value counts as none. */
export function readSettings(options: Partial<Settings>, environment?: Environment): Settings {
  const sources = environment ? [environment] : [process.env, readDotenv()]
  const given: Record<string, Settings[keyof Settings]> = options
  for (const [name, value] of Object.entries<unknown>(given)) {
    if (!Object.hasOwn(settingsSchema.shape, name))
      throw new StartError(`"${name}" is not an option of buildApp.`)
    // Each is read as text, and "null" or "[object Object]" would pass for a folder or a password.
    const parts =
      isList(value) &&
      ['corsOrigins', 'trustProxy', 'jwtExtraSecrets', 'oidcTenants', 'webhookAllow'].includes(name)
        ? value
        : [value]
    const types = [
      'undefined',
      'string',
      'number',
      ...(['trustProxy', 'signUp', 'passwordLogin', 'graphqlFederation', 'console', 'jobs'].includes(name)
        ? ['boolean']
        : []),
    ]
    if (!parts.every((part) => types.includes(typeof part)))
      throw new StartError(
        `The option "${name}" cannot be ${value === null ? 'null' : `of type ${typeof value}`}.`,
      )
  }
  const texts = mapValues<unknown, string | undefined>(settingsSchema.shape, (_, name) =>
    given[name] === undefined
      ? sources.map((source) => source[constantCase(name)]).find(Boolean)
      : String(given[name]),
  )
  const parsed = settingsSchema.safeParse(texts)
  if (!parsed.success) {
    const faults = parsed.error.issues.map(
      ({ path, message }) => `${constantCase(String(path[0]))} ${message}.`,
    )
    throw new StartError(faults.join(' '))
  }
  const settings = parsed.data
  if ((settings.dbUser === undefined) !== (settings.dbPassword === undefined)) {
    throw new StartError('Set both DB_USER and DB_PASSWORD, or neither.')
  }
  const { filesUrl, filesAccessKey, filesSecretKey, filesRegion } = settings
  if (isBucketUrl(filesUrl) && !(filesAccessKey && filesSecretKey))
    throw new StartError('A bucket in FILES_URL needs FILES_ACCESS_KEY and FILES_SECRET_KEY.')
  if (!isBucketUrl(filesUrl) && (filesAccessKey ?? filesSecretKey ?? filesRegion))
    throw new StartError('FILES_ACCESS_KEY, FILES_SECRET_KEY and FILES_REGION need a bucket in FILES_URL.')
  if (settings.graphqlFederation) {
    if (texts.graphqlStyle !== undefined && settings.graphqlStyle !== 'relay')
      throw new StartError(
        'GRAPHQL_FEDERATION serves the Relay style. Leave GRAPHQL_STYLE out, or set it to relay.',
      )
    settings.graphqlStyle = 'relay'
  }
  if (/\/(common|organizations)\/v2\.0\/?$/.test(settings.oidcIssuer ?? '') && !settings.oidcTenants)
    throw new StartError(
      'This OIDC_ISSUER is for several tenants. List those that may log in, in OIDC_TENANTS.',
    )
  for (const [name, ...needed] of NEEDS) {
    if (settings[name] && !needed.some((other) => settings[other]))
      throw new StartError(`${constantCase(name)} needs ${needed.map(constantCase).join(' or ')}.`)
  }
  return settings
}
