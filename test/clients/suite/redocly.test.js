import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import conduit, { options as conduitOptions } from '../../../examples/dist/conduit/plugin.js'
import stock from '../../../examples/dist/stock.js'
import teams, { options } from '../../../examples/dist/teams.js'
import { createTestApp } from '../../../dist/src/testing.js'
import { start, temporaryFolder } from '../../support/app.js'
import { inProject, launch } from '../../support/process.js'

async function lint({ anonymous }) {
  const cwd = temporaryFolder()
  writeFileSync(
    join(cwd, 'openapi.json'),
    JSON.stringify((await anonymous.rest('GET', '/openapi.json')).body),
  )
  const env = { REDOCLY_TELEMETRY: 'off', REDOCLY_SUPPRESS_UPDATE_NOTICE: 'true' }
  const cli = inProject('test/clients/node_modules/@redocly/cli/bin/cli.js')
  const { stdout } = await launch([cli, 'lint', 'openapi.json', '--format=json'], { cwd, env }).ended
  return JSON.parse(stdout).problems.map(({ ruleId, location }) => `${ruleId} ${location[0].pointer}`)
}

const plain = async (app) => app.get('/plain/:id', () => ({}))

t.test("Redocly's recommended rules have nothing to say", async (t) => {
  t.strictSame(await lint(await start(t)), [], 'of the ticket service')
  const everything = {
    ...options,
    plugins: [teams, stock, plain],
    mail: true,
    signUp: true,
    provider: true,
    oidcClientId: 'duet',
  }
  t.strictSame(await lint(await start(t, everything)), [], 'with every feature, and routes of its own')
  const own = await createTestApp({ ...conduitOptions, plugins: [conduit] })
  t.teardown(() => own.close())
  t.strictSame(await lint(own), [], 'of Conduit')
  t.strictSame(
    await lint(await start(t, { about: { name: 'Desk', version: '1' } })),
    ['info-license #/info'],
    'but Duet makes up no licence',
  )
})
