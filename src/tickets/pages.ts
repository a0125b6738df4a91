import type { FastifyInstance, FastifyReply } from 'fastify'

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

export function addPages(app: FastifyInstance): void {
  const links = Object.entries({ ...LINKS, [`${app.prefix}/hello`]: 'Hello' }).map(
    ([url, text]) => `<li><a href="${escapeHtml(url)}">${text}</a></li>`,
  )
  app.fallbackRoute({
    ...PUBLIC_PAGE,
    url: '/',
    handler: (_request, reply) => sendPage(reply, 'Duet', `<h1>Duet</h1><ul>${links.join('')}</ul>`),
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
