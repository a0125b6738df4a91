// Every kind of caller against every route and root field. Whatever is added must be entered in the table.
import t from 'tap'
import teams, { options, Seat, Team } from '../../examples/dist/teams.js'
import { Ticket } from 'fastify-duet'
import { INTERNALS, listen, start, until } from '../support/app.js'
import { wsClient } from '../support/socket.js'
import { fieldsOf, routesOf } from '../support/surface.js'

const duet = await start(t, {
  ...options,
  plugins: [teams],
  mail: true,
  signUp: true,
  provider: true,
  oidcClientId: 'duet',
})
const { app, admin, member, other: outsider, login, withToken } = duet
const system = app.systemCtx()
const add = async (entity, values) => (await app.service(entity).create(system, values)).value
const [team, otherTeam] = [await add(Team, { name: 'Ours' }), await add(Team, { name: 'Theirs' })]
for (const [{ id }, { user }] of [
  [team, member],
  [team, admin],
  [otherTeam, outsider],
])
  await add(Seat, { teamId: id, userId: user.id })
await admin.rest('PATCH', `/api/users/${admin.user.id}`, { plan: 'PRO' })
const bystander = await login()

// The keys are the admin's, so that only their scope holds them back.
const owners = { member, outsider, admin }
const keys = {}
for (const scope of app[INTERNALS].registry.scopes.names) keys[scope] = (await admin.createKey([scope])).key
const CALLERS = ['anonymous', ...Object.keys(owners), ...Object.keys(keys)]

const SESSIONS = 'member outsider admin'
const anyone = CALLERS.join(' ')
const users = (scope) => `${SESSIONS} all ${scope}`
const ourTeam = (scope) => `member admin all ${scope}`
const admins = (scope = '') => `admin all ${scope}`
const nobody = ''

/** The records are the member's, and of their team. `list` lets in whoever gets a page, though it may be empty. */
const withHistory = {
  list: users,
  get: users,
  create: users,
  update: ourTeam,
  delete: ourTeam,
  restore: users,
  forget: admins,
}
const ENTITIES = {
  tickets: withHistory,
  comments: withHistory,
  users: { list: users, get: users, create: () => 'admin', update: admins },
  teams: { list: users, get: ourTeam, create: admins, update: () => nobody, delete: () => nobody },
  seats: { list: users, get: admins, create: admins, update: () => nobody, delete: admins },
  docs: { list: users, get: ourTeam, create: ourTeam, update: ourTeam, delete: ourTeam },
}

const OTHERS = [
  [
    /^GET \/(|hello.*|healthz|readyz|openapi\.json|docs([/*].*)?|graphiql.*|console(\/?\*|\/-\/(main|icon).*)?|account\/.*|api\/login\/oidc.*)$|^(GET|POST) \/(graphql|api\/login\/oidc\/callback)$|^version$/,
    anyone,
  ],
  [
    /^POST \/api\/(login|sign-up.*|password-reset.*)$|^(login|signUp|confirmSignUp|(request|confirm)PasswordReset)$/,
    anyone,
  ],
  [/^POST \/api\/(logout|me\/password|me\/keys)$|^(logout|changePassword|createKey)$/, SESSIONS],
  [/^GET \/api\/me$|^me$/, users('users:read')],
  [/^PATCH \/api\/me$|^updateMe$/, users('users:write')],
  [/^GET \/api\/me\/keys$|^myKeys$/, users('')],
  [/^DELETE \/api\/me\/keys\/:id$|^revokeKey$/, ourTeam('')],
  [/^(GET|DELETE) \/api\/keys|^allKeys$/, admins()],
  [/^POST \/api\/batch$/, CALLERS.slice(1).join(' ')],
  [/^GET \/api\/requests\/|^GET \/console\/-\/data\/requests/, admins()],
  [/^GET \/console\/-\/data\/(login|rights)/, users('')],
  [/^POST \/console\/-\/data\/limits/, users('')],
  // Without the console's own header.
  [/^POST \/console\/-\/logout$/, nobody],
  [/^GET \/console\/-\/data\/service$/, `anonymous ${users('')}`],
  [/^(POST|PATCH|DELETE) \/api\/system\/webhooks|^(create|update|delete)SystemWebhook$/, 'admin'],
  [/^\w+ \/api\/system\/|^system(Job|Webhook)|^(retry|delete)SystemJob$|\/webhook-events$/, admins()],
  [/^\w+ \/api\/tickets\/files/, users('tickets:write')],
  [/^GET \/api\/tickets\/:id\/files/, users('tickets:read')],
  [/^GET \/metrics$/, admins('metrics')],
  [/^GET \/api\/backup$/, admins('backup')],
  [/^GET \/api\/report$/, admins('reports:read')],
]

function expectedFor(name, plural, operation) {
  const scope = `${plural}:${['list', 'get'].includes(operation) ? 'read' : 'write'}`
  const who = ENTITIES[plural]?.[operation]?.(scope) ?? OTHERS.find(([pattern]) => pattern.test(name))?.[1]
  // The rules are asked about its rows, and this one has none.
  if (name.endsWith('/import')) return CALLERS.filter((caller) => users(scope).split(' ').includes(caller))
  if (who === undefined) throw new Error(`${name} is not in the table`)
  return CALLERS.filter((caller) => who.split(' ').includes(caller))
}

let made = 0
const ticket = await add(Ticket, { title: 'a' })
const inputs = {
  tickets: () => ({ title: 'a' }),
  comments: () => ({ ticketId: ticket.id, body: 'a' }),
  users: () => ({ email: `made${++made}@example.com`, name: 'a', password: 'long enough' }),
  teams: () => ({ name: 'a' }),
  seats: async () => ({ teamId: (await add(Team, { name: 'a' })).id, userId: bystander.user.id }),
  docs: () => ({ teamId: team.id, title: 'a' }),
}

/** A record for one attempt, so that a delete spoils nothing. */
async function target(plural, base = 'api') {
  if (plural === 'users') return bystander.user.id
  if (plural === 'teams') return team.id
  if (plural === 'seats') return (await add(Seat, await inputs.seats())).id
  if (!plural) return (await member.createKey(['all'])).id
  return (await member.rest('POST', `/${base}/${plural}`, inputs[plural]())).body.id
}

async function tokenOf(caller) {
  const owner = owners[caller]
  // A session of its own, since an attempt may end it.
  return owner ? (await app.accounts.startSession(app.systemCtx(), owner.user.id)).value.token : keys[caller]
}

/** `attempt` gives an error's code. Bad input is past the guard, unless it `isSound`: then it names a hidden record. */
async function check(t, name, expected, attempt, isSound) {
  const inside = []
  for (const caller of CALLERS) {
    const token = await tokenOf(caller)
    const code = await attempt(token ? withToken(token) : duet.anonymous, token)
    if (code === 'INTERNAL') throw new Error(`${name} failed for ${caller}`)
    if (isSound ? code === undefined : !['UNAUTHENTICATED', 'FORBIDDEN'].includes(code)) inside.push(caller)
  }
  t.strictSame(inside, expected, name)
}

const OPERATIONS = {
  'GET ': 'list',
  'GET /counts': 'list',
  'GET /stats': 'list',
  'GET /export': 'list',
  'GET /deleted': 'list',
  'GET /:id/history': 'get',
  'POST /:id/restore': 'restore',
  'DELETE /:id/history': 'forget',
  'GET /:id': 'get',
  'POST ': 'create',
  'PATCH /:id': 'update',
  'DELETE /:id': 'delete',
}
const BODIES = {
  '/api/system/webhooks': { url: 'http://unknown.test', events: ['none'] },
  '/api/me': { name: 'Renamed' },
  '/api/me/keys': { name: 'a', scopes: ['all'] },
  '/api/me/password': { currentPassword: 'wrong', newPassword: 'long enough' },
}

t.test('routes', async (t) => {
  t.ok(CALLERS.length >= 20)
  for (const [method, path] of routesOf(app).filter(([method]) => method !== 'HEAD')) {
    const [, base, found, tail] = /^\/(api|no-db)\/(\w+)(.*)/.exec(path) ?? []
    const plural = found in ENTITIES ? found : undefined
    const operation = plural && OPERATIONS[`${method} ${tail}`]
    const name = `${method} ${path}`
    const hasId = path.endsWith(':id') && !/requests|console|system/.test(path)
    const attempt = async (client) => {
      const body =
        operation === 'create'
          ? await inputs[plural]()
          : /POST|PATCH/.test(method)
            ? (BODIES[path] ?? {})
            : undefined
      return (await client.rest(method, hasId ? path.replace(':id', await target(plural, base)) : path, body))
        .body.code
    }
    await check(
      t,
      name,
      expectedFor(name, plural, operation),
      attempt,
      hasId || (plural && operation === 'create'),
    )
  }
})

const literal = (values) => JSON.stringify(values).replace(/"(\w+)":/g, '$1:')
const ARGUMENTS = {
  createKey: 'name: "a", scopes: ["all"]',
  createSystemWebhook: 'url: "http://unknown.test", events: ["none"]',
}

t.test('root fields, and the fields of their namespaces', async (t) => {
  const socketUrl = await listen(app)
  const open = async () => (await app[INTERNALS].metrics.subscriptions.get()).values[0].value
  const subscribe = async (query, token) => {
    const socket = wsClient(t, socketUrl, token)
    const seen = socket.collect(query)
    await until(async () => seen.done || (await open()) > 0)
    await socket.dispose()
    await until(async () => (await open()) === 0)
    return seen.results[0]?.errors
  }
  for (const root of ['query', 'mutation', 'subscription']) {
    for (const [name] of fieldsOf(app, root)) {
      const [, base, twin, field = 'list'] = /^(\w+?)(NoDb)?(?:\.([a-z]+).*)?$/.exec(
        name.replace(/Events$/, 's'),
      )
      // The twin has no history, and tells everyone so.
      if (twin && ['deleted', 'restore', 'forget'].includes(field)) continue
      const plural = base in ENTITIES ? base : undefined
      const operation = ['page', 'counts', 'stats', 'deleted'].includes(field) ? 'list' : field
      const hasId = ['get', 'update', 'delete'].includes(operation) || name === 'revokeKey'
      const attempt = async (client, token) => {
        let given = ARGUMENTS[name]
        if (hasId)
          given = `id: "${await target(plural, twin && 'no-db')}"${operation === 'update' ? ', input: {}' : ''}`
        if (operation === 'create') given = `input: ${literal(await inputs[plural]())}`
        const [, query] = fieldsOf(app, root, () => given).find(([path]) => path === name)
        const errors =
          root === 'subscription' ? await subscribe(query, token) : (await client.graphql(query)).errors
        return errors?.[0].extensions.code
      }
      await check(
        t,
        name,
        expectedFor(name, plural, operation),
        attempt,
        hasId || (plural && operation === 'create'),
      )
    }
  }
})
