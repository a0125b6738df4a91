import type { FastifyInstance } from 'fastify'
import { type AppOptions, type Ctx, reference, resource } from 'fastify-duet'
import { z } from 'zod'
import { Task } from './task.js'

export const options: AppOptions = { graphqlStyle: 'relay', about: { name: 'starter', version: '0.1.0' } }

export default async function plugin(app: FastifyInstance): Promise<void> {
  await app.register(resource(Task))
  const tasks = app.service(Task)

  // One operation of your own, on both transports. The services apply the caller's rules.
  const duplicate = (ctx: Ctx, id: string): ReturnType<typeof tasks.create> =>
    tasks.get(ctx, id).andThen(({ title, dueAt }) => tasks.create(ctx, { title, dueAt }))

  app.rest({
    method: 'POST',
    url: '/api/tasks/:id/duplicate',
    summary: 'Make an open copy of a task',
    params: { id: z.string() },
    returns: Task.schema,
    status: 201,
    handler: ({ ctx, params }) => duplicate(ctx, params.id),
  })
  app.gql.mutation('duplicateTask', {
    args: { id: reference(Task) },
    returns: Task.schema,
    resolve: (_root, { id }, { ctx }) => duplicate(ctx, id),
  })
}
