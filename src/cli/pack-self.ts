import { execSync } from 'node:child_process'
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { z } from 'zod'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import { PACKAGE_ROOT } from '../core/helpers/package.js'

const versions = z.record(z.string(), z.string())

const manifestSchema = z.looseObject({
  name: z.string(),
  version: z.string(),
  engines: versions,
  files: z.array(z.string()),
  peerDependencies: versions,
  devDependencies: versions,
})

export const readManifest = (): z.output<typeof manifestSchema> =>
  manifestSchema.parse(JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')))

/** This very copy as a packed file. Whatever it was installed from may be gone, or out of a container's reach. */
export function packSelf(): { name: string; bytes: Buffer } {
  const manifest = readManifest()
  const name = `${manifest.name}-${manifest.version}.tgz`
  const copy = mkdtempSync(join(tmpdir(), 'duet-pack-'))
  try {
    for (const path of [...manifest.files, 'README.md', 'LICENSE'])
      if (existsSync(join(PACKAGE_ROOT, path)))
        cpSync(join(PACKAGE_ROOT, path), join(copy, path), { recursive: true })
    // It is built already, and npm 10 runs `prepare` even when told to run no script.
    writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, scripts: undefined }, null, 2))
    execSync('npm pack --loglevel=error --pack-destination .', { cwd: copy, stdio: 'pipe' })
    return { name, bytes: readFileSync(join(copy, name)) }
  } catch (cause) {
    throw new StartError(`Cannot pack this copy of Duet, which needs npm on PATH (${rootMessage(cause)}).`)
  } finally {
    rmSync(copy, { recursive: true, force: true })
  }
}
