import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import anyAscii from 'any-ascii'
import { kebabCase } from '../core/definition/names.js'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import { pickBy } from '../core/helpers/objects.js'
import { PACKAGE_ROOT } from '../core/helpers/package.js'
import { packSelf, readManifest } from './pack-self.js'

const STARTER = join(PACKAGE_ROOT, 'examples/starter')

// npm leaves such files out of a package, so they cannot be in the starter.
const IGNORED = 'node_modules\ndist\ndata\n.env\n'

function manifestOf(name: string, packed: string): object {
  const { peerDependencies, devDependencies, engines } = readManifest()
  const like = (versions: Record<string, string>, ...names: string[]): object =>
    pickBy(versions, (_, each) => names.includes(each))
  return {
    name,
    version: '0.1.0',
    private: true,
    type: 'module',
    engines,
    scripts: {
      dev: 'tsx watch --clear-screen=false node_modules/fastify-duet/dist/src/cli/main.js serve --plugin src/app.ts',
      build: 'tsc',
      prestart: 'tsc',
      start: 'duet serve --plugin dist/src/app.js',
      test: 'tsc --noEmit --incremental false && tsx --test test/*.test.ts',
    },
    dependencies: {
      ...like(peerDependencies, 'fastify'),
      'fastify-duet': `file:${packed}`,
      ...like(peerDependencies, 'neverthrow', 'zod'),
    },
    devDependencies: like(devDependencies, '@types/node', 'tsx', 'typescript'),
  }
}

function filesOf(name: string): Record<string, string | Buffer> {
  const paths = readdirSync(STARTER, { recursive: true, encoding: 'utf8' })
  const own = paths
    .filter((path) => statSync(join(STARTER, path)).isFile())
    .map((path) => [path, readFileSync(join(STARTER, path), 'utf8').replace(/\bstarter\b/, name)] as const)
  const packed = packSelf()
  return {
    ...Object.fromEntries(own),
    'package.json': `${JSON.stringify(manifestOf(name, `vendor/${packed.name}`), null, 2)}\n`,
    'tsconfig.json': readFileSync(join(STARTER, '../tsconfig.json')),
    '.gitignore': IGNORED,
    '.dockerignore': `.git\n${IGNORED}`,
    [`vendor/${packed.name}`]: packed.bytes,
  }
}

const forShell = (path: string): string =>
  /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`

export function init(folder: string): string {
  const root = resolve(folder)
  // A new repository has no files yet.
  if (
    existsSync(root) &&
    (!statSync(root).isDirectory() || readdirSync(root).some((name) => name !== '.git'))
  )
    throw new StartError(`${folder} is not an empty folder. Give a new or an empty one.`)
  const files = filesOf(kebabCase(anyAscii(basename(root))).slice(0, 100) || 'service')
  try {
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(dirname(join(root, path)), { recursive: true })
      writeFileSync(join(root, path), content, { flag: 'wx' })
    }
  } catch (cause) {
    throw new StartError(`Cannot write to ${folder} (${rootMessage(cause)}).`)
  }
  return `Made a project in ${folder}. Start it with:\n\n  cd ${forShell(folder)}\n  npm install\n  npm run dev\n`
}
