import { printSchema as printGraphql } from 'graphql'
import { DUET } from '../core/request/keys.js'
import { loadApp } from './load-app.js'

export async function printSchema(kind: 'graphql' | 'openapi', plugins: string[]): Promise<string> {
  // With mem:// no secret is written to the data folder either.
  const app = await loadApp(plugins, { offline: true, dbUrl: 'mem://', logLevel: 'silent' })
  await app.ready()
  const text =
    kind === 'graphql'
      ? (app[DUET].schema.subgraph?.sdl ?? printGraphql(app[DUET].executor.schema))
      : JSON.stringify(app[DUET].openapi(), null, 2)
  await app.close()
  return `${text}\n`
}
