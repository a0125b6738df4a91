import fp from 'fastify-plugin'
import { DUET } from '../core/request/keys.js'
import { exportRoute } from './export-route.js'
import { importRoute } from './import-route.js'

/** Gives each entity's routes `/export` and `/import`. The code that reads and writes files loads at their first use. */
export const spreadsheetsPlugin = fp(
  (app, _options, done) => {
    app[DUET].onResource.push(({ entity, served }, addRoute) => {
      addRoute('export', ['list'], exportRoute(app, entity))
      const writes = ['create', 'update']
      addRoute(
        'import',
        writes,
        importRoute(app, entity, () => writes.filter((each) => served.has(each))),
      )
    })
    done()
  },
  { name: 'duet-spreadsheets', dependencies: ['duet-rest'] },
)
