// Builds what browsers load, so that users install none of its libraries: the console, and a copy of GraphiQL.
import { cpSync } from 'node:fs'
import { build } from 'esbuild'

const files = {
  'graphiql.js': 'graphiql/dist/index.umd.js',
  'graphiql.css': 'graphiql/dist/style.css',
  'graphiql.LICENSE': 'graphiql/LICENSE',
  'graphql-ws.js': 'graphql-ws/umd/graphql-ws.min.js',
  'react.js': 'react/umd/react.production.min.js',
  'react-dom.js': 'react-dom/umd/react-dom.production.min.js',
  'react.LICENSE': 'react/LICENSE',
}
for (const [name, source] of Object.entries(files)) cpSync(`node_modules/${source}`, `dist/graphiql/${name}`)

await build({
  entryPoints: ['src/console/main.tsx'],
  outdir: 'dist/console',
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome120', 'firefox121', 'safari17.2'],
  logLevel: 'warning',
})
cpSync('src/console/icon.svg', 'dist/console/icon.svg')
for (const name of ['preact', '@preact/signals', '@preact/signals-core'])
  cpSync(`node_modules/${name}/LICENSE`, `dist/console/${name.replace('@preact/', '')}.LICENSE`)
cpSync('node_modules/graphql-ws/LICENSE.md', 'dist/console/graphql-ws.LICENSE')
