#!/usr/bin/env node
import { inspect, parseArgs } from 'node:util'
import { StartError } from '../core/errors/start-error.js'
import { VERSION } from '../core/helpers/package.js'

const USAGE = `Usage: duet <command>

  init FOLDER             Write a new project
  serve                   Run the service
  check                   Say what serve would do to the store, or why it would refuse. Changes nothing
  backup FILE             Write a backup. Stop the service first, unless DB_URL names a server
  restore FILE            Load a backup into an empty store
  import ENTITY FILE      Load a CSV or JSON Lines file of any size. Stop the service first, as for backup
  reset-password EMAIL    Enable the account and print a new password for it
  schema graphql          Print the GraphQL schema
  schema openapi          Print the OpenAPI document

  --plugin FILE           With serve, check, import or schema: load this module's default export in
                          place of the ticket service, and give its export "options" to buildApp.
                          May be given more than once. TypeScript needs tsx
  --match FIELD           With import: update the records that have this unique value, or this id
  --strict                With --match: refuse to overwrite an earlier row, or a newer record
  --dry-run               With import: check the file, and store nothing
  --ignore COLUMN, --empty TEXT, --dates dmy|mdy, --decimal point|comma, --time-zone ZONE,
  --encoding NAME         With import: how to read the file
  --help, --version

Settings come from the environment, then from .env.
`

class UsageError extends Error {}

function readArguments(): {
  words: string[]
  plugins: string[]
  flags: object
  help?: boolean
  version?: boolean
} {
  try {
    const { positionals, values } = parseArgs({
      allowPositionals: true,
      options: {
        plugin: { type: 'string', multiple: true },
        match: { type: 'string' },
        'dry-run': { type: 'boolean' },
        strict: { type: 'boolean' },
        ignore: { type: 'string', multiple: true },
        empty: { type: 'string', multiple: true },
        dates: { type: 'string' },
        decimal: { type: 'string' },
        'time-zone': { type: 'string' },
        encoding: { type: 'string' },
        help: { type: 'boolean', short: 'h' },
        version: { type: 'boolean', short: 'v' },
      },
    })
    const { plugin = [], help, version, ...flags } = values
    return { help, version, flags, words: positionals, plugins: plugin }
  } catch (thrown) {
    throw new UsageError(thrown instanceof Error ? thrown.message : undefined)
  }
}

/** Gives what to print. Commands load late, so that --help answers at once. */
async function run(): Promise<string> {
  const { words, plugins, flags, help, version } = readArguments()
  if (help) return USAGE
  if (version) return `${VERSION}\n`
  const [command, argument, file] = words
  if (plugins.length > 0 && !['serve', 'check', 'import', 'schema'].includes(command ?? ''))
    throw new UsageError('--plugin goes with serve, check, import and schema only.')
  const [flag] = Object.keys(flags)
  if (flag && command !== 'import') throw new UsageError(`--${flag} goes with import only.`)
  if (command === 'import' && argument && file && words.length === 3)
    return (await import('../spreadsheets/command.js')).importFile(argument, file, plugins, flags)
  if (command === 'serve' && words.length === 1) return (await import('./serve.js')).serve(plugins)
  if (command === 'check' && words.length === 1) return (await import('./check.js')).check(plugins)
  if (argument !== undefined && words.length === 2) {
    if (command === 'init') return (await import('./init.js')).init(argument)
    if (command === 'backup') return (await import('./backup.js')).backup(argument)
    if (command === 'restore') return (await import('./backup.js')).restore(argument)
    if (command === 'reset-password') return (await import('./reset-password.js')).resetPassword(argument)
    if (command === 'schema' && (argument === 'graphql' || argument === 'openapi')) {
      return (await import('./schema.js')).printSchema(argument, plugins)
    }
  }
  throw new UsageError(command ? `"${words.join(' ')}" is not a command.` : 'Give a command.')
}

try {
  process.stdout.write(await run())
} catch (thrown) {
  const isUsage = thrown instanceof UsageError
  const message =
    isUsage || thrown instanceof StartError
      ? thrown.message
      : `Stopped by an unexpected error. ${inspect(thrown)}`
  // Whatever was half opened must not keep the process alive.
  process.stderr.write(`duet: ${message}\n${isUsage ? `\n${USAGE}` : ''}`, () =>
    process.exit(isUsage ? 2 : 1),
  )
}
