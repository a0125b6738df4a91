import fp from 'fastify-plugin'
import { addPages } from '../../routes/built-in/pages.js'
import { resource } from '../resource.js'
import { Comment, Ticket } from './entities.js'

/** The ticket service: tickets, their twin in memory, comments, and the pages at `/` and `/hello`. */
export const tickets = fp(
  async (app) => {
    await app.register(resource(Ticket, { noDb: true }))
    await app.register(resource(Comment))
    addPages(app)
  },
  { name: 'duet-tickets' },
)
