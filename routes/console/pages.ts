import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import type { FastifyInstance, RouteHandlerMethod } from 'fastify'
import { PACKAGE_ROOT } from '../../src/core/helpers/package.js'
import { escapeHtml } from '../../src/core/helpers/text.js'
import { DUET } from '../../src/core/request/keys.js'
import { basePathOf } from '../../src/core/settings/settings.js'
import { OWN_PATH } from './data-route.js'

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self'; " +
  "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

const FILES = { 'main.js': 'text/javascript', 'main.css': 'text/css', 'icon.svg': 'image/svg+xml' }

const pageOf = (name: string, base: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark">
<title>${name}</title>
<link rel="icon" href="${base}${OWN_PATH}/icon.svg">
<link rel="stylesheet" href="${base}${OWN_PATH}/main.css">
<script type="module" src="${base}${OWN_PATH}/main.js"></script>
<body data-base="${base}"><noscript>The console needs JavaScript.</noscript></body>
</html>
`

async function load(name: string): Promise<{ plain: Buffer; packed: Buffer; etag: string }> {
  const plain = await readFile(join(PACKAGE_ROOT, 'dist/console', name))
  const etag = `W/"${createHash('sha256').update(plain).digest('base64url')}"`
  return { plain, packed: await promisify(gzip)(plain), etag }
}

function fileHandler(name: string, type: string): RouteHandlerMethod {
  let file: Awaited<ReturnType<typeof load>> | undefined
  return async ({ headers }, reply) => {
    const { plain, packed, etag } = (file ??= await load(name))
    reply.headers({ 'cache-control': 'no-cache', vary: 'accept-encoding', etag })
    if (headers['if-none-match'] === etag) return reply.code(304).send()
    reply.type(`${type}; charset=utf-8`)
    const takesGzip = /\bgzip(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i.test(String(headers['accept-encoding']))
    return takesGzip ? reply.header('content-encoding', 'gzip').send(packed) : reply.send(plain)
  }
}

/** One page serves every URL of the console, and the browser tells them apart. */
export function addPages(app: FastifyInstance): void {
  const { about, late, settings } = app[DUET]
  const add = (url: string, handler: RouteHandlerMethod): void =>
    late.add(app, 'builtIn', {
      method: 'GET',
      url,
      config: { public: true },
      schema: { hide: true },
      handler,
    })
  const page = pageOf(escapeHtml(about.name), escapeHtml(basePathOf(settings)))
  for (const url of ['/console', '/console/*'])
    add(url, (_request, reply) =>
      reply
        .type('text/html; charset=utf-8')
        .headers({ 'content-security-policy': POLICY, 'cache-control': 'no-cache' })
        .send(page),
    )
  for (const [name, type] of Object.entries(FILES)) add(`${OWN_PATH}/${name}`, fileHandler(name, type))
}
