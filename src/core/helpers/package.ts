import { createRequire } from 'node:module'
import { dirname } from 'node:path'
import { z } from 'zod'

const require = createRequire(import.meta.url)
const manifest = require.resolve('fastify-duet/package.json')

export const PACKAGE_ROOT = dirname(manifest)

export const VERSION = z.object({ version: z.string() }).parse(require(manifest)).version
