import type { FastifyInstance, FastifyReply } from 'fastify'
import { z } from 'zod'

const escapeHtml = (text: string): string =>
  text.replace(/[&<>"']/g, (char) => `&#${String(char.charCodeAt(0))};`)

const PUBLIC_PAGE = { method: 'GET', config: { public: true }, schema: { hide: true } }

/** `body` is markup: escape what goes into it. */
const sendPage = (reply: FastifyReply, title: string, body: string): FastifyReply =>
  reply
    .type('text/html; charset=utf-8')
    .send(
      '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">' +
        `<link rel="icon" href="data:,"><title>${title}</title>${body}</html>\n`,
    )

const LINKS = {
  '/docs': 'REST reference',
  '/openapi.json': 'OpenAPI 3.1',
  '/graphiql': 'GraphiQL',
  '/readyz': 'Readiness',
}

// A program may have put decorators of its own under these names.
const aboutSchema = z.object({ name: z.string() }).catch({ name: 'Duet' })
const settingsSchema = z
  .object({ publicUrl: z.url().catch('http://localhost'), console: z.boolean() })
  .catch({ publicUrl: 'http://localhost', console: false })

export function addPages(app: FastifyInstance): void {
  const name = escapeHtml(aboutSchema.parse(app.about).name)
  const settings = settingsSchema.parse(app.settings)
  const base = new URL(settings.publicUrl).pathname.replace(/\/$/, '')
  const toConsole = settings.console && { '/console': 'Console' }
  const links = Object.entries({ ...toConsole, ...LINKS, [`${app.prefix}/hello`]: 'Hello' }).map(
    ([url, text]) => `<li><a href="${escapeHtml(base + url)}">${text}</a></li>`,
  )
  // Not a redirect, so that a health check of this page still gets its 200.
  const onward = toConsole ? `<meta http-equiv="refresh" content="0; url=${escapeHtml(base)}/console">` : ''
  app.fallbackRoute({
    ...PUBLIC_PAGE,
    url: '/',
    handler: (_request, reply) =>
      sendPage(reply, name, `${onward}<h1>${name}</h1><ul>${links.join('')}</ul>`),
  })

  const greet = (reply: FastifyReply, name?: string | string[]): FastifyReply =>
    sendPage(reply, 'Hello', `<h1>Hello, ${escapeHtml([name].flat().find(Boolean) ?? 'World')}!</h1>`)
  app.fallbackRoute<{ Querystring: { name?: string | string[] } }>({
    ...PUBLIC_PAGE,
    url: '/hello',
    handler: ({ query }, reply) => greet(reply, query.name),
  })
  app.fallbackRoute<{ Params: { name: string } }>({
    ...PUBLIC_PAGE,
    url: '/hello/:name',
    handler: ({ params }, reply) => greet(reply, params.name),
  })
}
