import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'

let isRegistered = false

function findTsx(from: string): string | undefined {
  try {
    return createRequire(from).resolve('tsx/package.json')
  } catch {
    return undefined
  }
}

/** Lets `import` load TypeScript, through the project's own tsx. Gives whether there is one. */
export async function allowTypeScript(file: string): Promise<boolean> {
  const manifest = findTsx(file) ?? findTsx(import.meta.url)
  if (manifest === undefined || isRegistered) return isRegistered
  isRegistered = true
  await import(pathToFileURL(createRequire(manifest).resolve('tsx')).href)
  return true
}
