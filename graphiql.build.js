// Copies GraphiQL's browser files into the build, so that users need not install React to serve them.
import { cpSync } from 'node:fs'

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
