import type { FastifyInstance } from 'fastify'
import { type AppOptions, reference, resource } from 'fastify-duet'
import { Task } from './task.js'

export const options: AppOptions = { graphqlStyle: 'relay', about: { name: 'starter', version: '0.1.0' } }

export default async function plugin(app: FastifyInstance): Promise<void> {
  await app.register(resource(Task))
  const tasks = app.service(Task)

  // An operation of your own, for REST, GraphQL and the console. The services apply the caller's rules.
  app.operation({
    name: 'duplicateTask',
    method: 'POST',
    url: '/api/tasks/:id/duplicate',
    summary: 'Make an open copy of a task',
    input: { id: reference(Task) },
    returns: Task.schema,
    status: 201,
    on: Task,
    run: (ctx, { id }) =>
      tasks.get(ctx, id).andThen(({ title, dueAt }) => tasks.create(ctx, { title, dueAt })),
  })
}
