import type { FastifyPluginCallback } from 'fastify'
import fp from 'fastify-plugin'
import { resource } from '../index.js'
import { Comment, Ticket } from './entities.js'
import { addPages } from './pages.js'

const pages: FastifyPluginCallback = (app, _options, done) => {
  addPages(app)
  done()
}

/** The ticket service: tickets, their twin in memory, comments, and the pages at `/` and `/hello`. */
export const tickets = fp<{ prefix?: string }>(
  async (app, options) => {
    await app.register(resource(Ticket, { noDb: true }), options)
    await app.register(resource(Comment), options)
    if (options.prefix) await app.register(pages, options)
    else addPages(app)
  },
  { name: 'duet-tickets' },
)
