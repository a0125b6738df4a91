import fp from 'fastify-plugin'
import type { Entity } from '../core/definition/entity.js'
import { DUET } from '../core/request/keys.js'
import { ownJob } from '../jobs/definition.js'
import { readSchedule } from '../jobs/schedule.js'
import { historyFields } from './fields.js'
import { prune } from './forget.js'
import { addHistoryRoutes } from './routes.js'
import { Version, versionsOf } from './rows.js'
import { History } from './service.js'

const NIGHTLY = '17 3 * * *'

/** For the entities with `history`. Without one, it adds no table and no listener. */
export const historyPlugin = fp(
  (app, _options, done) => {
    const { jobs, late, onResource, registry, schema } = app[DUET]
    const historyOf = (entity: Entity): History => new History(registry, entity)
    onResource.push((routed, add) => {
      if (routed.entity.model.history) addHistoryRoutes(historyOf(routed.entity), routed, add)
    })
    schema.onResource.push((resource) =>
      resource.entity.model.history ? historyFields(historyOf(resource.entity), resource) : [],
    )
    late.run('builtIn', () => {
      const kept = registry.entities.flatMap(({ model }) => model.history ?? [])
      if (kept.length === 0) return
      registry.add(Version)
      registry.listeners.beforeCommit.push(versionsOf)
      if (kept.some(({ keepDays }) => keepDays !== undefined))
        jobs.add(
          ownJob({
            ...{ name: 'pruneHistory', schedule: readSchedule('history', NIGHTLY), timeout: 6 * 3600 },
            run: (ctx, _input, { signal }) =>
              prune(
                { store: registry.storeFor(ctx), listeners: registry.listeners },
                registry.entities,
                signal,
              ),
          }),
        )
    })
    done()
  },
  { name: 'duet-history', dependencies: ['duet-jobs', 'duet-rest', 'duet-schema'] },
)
