import type { FastifyInstance, FastifyReply } from 'fastify'

const escapeHtml = (text: string): string =>
  text.replace(/[&<>"']/g, (char) => `&#${String(char.charCodeAt(0))};`)

export const PUBLIC_PAGE = { config: { public: true }, schema: { hide: true } }

/** `body` is markup: escape what goes into it. */
export const sendPage = (reply: FastifyReply, title: string, body: string): FastifyReply =>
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
  '/hello': 'Hello',
  '/readyz': 'Readiness',
}

export function addPages(app: FastifyInstance): void {
  const links = Object.entries(LINKS).map(([url, text]) => `<li><a href="${url}">${text}</a></li>`)
  app.get('/', PUBLIC_PAGE, (_request, reply) =>
    sendPage(reply, 'Duet', `<h1>Duet</h1><ul>${links.join('')}</ul>`),
  )

  const greet = (reply: FastifyReply, name?: string | string[]): FastifyReply =>
    sendPage(reply, 'Hello', `<h1>Hello, ${escapeHtml([name].flat().find(Boolean) ?? 'World')}!</h1>`)
  app.get<{ Querystring: { name?: string | string[] } }>('/hello', PUBLIC_PAGE, ({ query }, reply) =>
    greet(reply, query.name),
  )
  app.get<{ Params: { name: string } }>('/hello/:name', PUBLIC_PAGE, ({ params }, reply) =>
    greet(reply, params.name),
  )
}
