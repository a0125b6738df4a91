// Random read rules and callers. Every way of reading must give what a plain model does.
import { defineEntity, defineUser, reference, resource } from 'fastify-duet'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { seeded, start, times, until } from '../support/app.js'
import { subscribe } from '../support/events.js'

const random = seeded(Number(process.env.TEST_SEED ?? 23))
const pick = (list) => list[Math.floor(random() * list.length)]
const TEAMS = ['red', 'blue', undefined]

let rule
const Member = defineUser({ fields: { team: z.string().optional() }, readOnly: ['team'] })
const Project = defineEntity({
  name: 'Project',
  fields: { team: z.string().optional() },
  filters: ['team'],
  access: { read: 'user' },
})
const Plan = defineEntity({
  name: 'Plan',
  fields: {
    projectId: reference(Project, { inverse: 'plans' }),
    team: z.string().optional(),
    rank: z.int(),
    word: z.string(),
    code: z.int(),
  },
  ...{ filters: ['team'], sorts: ['rank'], search: ['word'], unique: ['code'] },
  access: { read: (user, context) => rule.ask(user, context), create: 'user', update: 'user' },
})
const { app, login } = await start(t, { user: Member, plugins: [resource(Project), resource(Plan)] })
const system = app.systemCtx()
const projects = await times(
  4,
  async (n) => (await app.service(Project).create(system, { team: TEAMS[n % 3] })).value,
)
const callers = await times(3, (n) => login('MEMBER', { team: TEAMS[n] }))
const plans = []
for (let code = 0; code < 18; code += 1) {
  const plan = {
    projectId: pick(projects).id,
    team: pick(TEAMS),
    rank: Math.floor(random() * 5),
    word: pick(['ant', 'bee']),
    code,
  }
  plans.unshift((await pick(callers).rest('POST', '/api/plans', plan)).body)
}

/** Each gives a condition, and the test that it stands for. */
const PARTS = [
  () => ({ ask: (user) => ({ creatorId: user.id }), holds: (user, plan) => plan.creatorId === user.id }),
  () => ({
    ask: (user) => ({ team: user.team }),
    holds: (user, plan) => user.team !== undefined && plan.team === user.team,
  }),
  (rank = Math.floor(random() * 5)) => ({
    ask: () => ({ rank_gte: rank }),
    holds: (_user, plan) => plan.rank >= rank,
  }),
  () => ({
    ask: async (user, { ctx, service }) => ({
      projectId_in: (await service(Project).listAll(ctx, { filter: { team: user.team } })).value.map(
        ({ id }) => id,
      ),
    }),
    holds: (user, plan) =>
      user.team !== undefined && projects.find(({ id }) => id === plan.projectId).team === user.team,
  }),
]

function randomRule() {
  const some = () =>
    [...new Set([pick(PARTS), pick(PARTS)].slice(random() < 0.6 ? 1 : 0))].map((make) => make())
  const alternatives = [some(), some()].slice(random() < 0.5 ? 1 : 0)
  const wrap = pick([ok, (value) => value])
  const conditionOf = async (parts, ...call) =>
    Object.assign({}, ...(await Promise.all(parts.map(({ ask }) => ask(...call)))))
  return {
    ask: async (...call) => wrap(await Promise.all(alternatives.map((parts) => conditionOf(parts, ...call)))),
    holds: (user, plan) => alternatives.some((parts) => parts.every(({ holds }) => holds(user, plan))),
  }
}

const idsOf = (records) => records.map(({ id }) => id).sort()
const withoutRequestId = ({ status, body }) => [status, body.code, body.detail]

t.test('gets, lists, totals, relations, errors and events all obey the rule', async (t) => {
  rule = randomRule()
  const heard = []
  for (const caller of callers) heard.push(await subscribe(t, app, caller, 'Plan'))
  for (let round = 0; round < 25; round += 1) {
    rule = randomRule()
    for (const { rest, graphql, user } of callers) {
      const seen = plans.filter((plan) => rule.holds(user, plan))
      const list = async (query) => idsOf((await rest('GET', `/api/plans?${query}`)).body)
      const counts = (await rest('GET', '/api/plans/counts?by=team')).body
      const { data } = await graphql(
        '{ projects { list { plans { id } } } plans { list(sort: RANK_ASC) { id } } }',
      )
      const plan = pick(plans)
      const [got, absent] = await Promise.all(
        [plan.id, 'f'.repeat(28)].map((id) => rest('GET', `/api/plans/${id}`)),
      )
      const stale = await rest('PATCH', `/api/plans/${plan.id}`, { rank: 'no number' }, { 'if-match': '"0"' })
      const isSeen = seen.includes(plan)
      t.strictSame(
        {
          lists: [
            await list(''),
            await list('sort=-rank'),
            idsOf(data.plans.list),
            idsOf(data.projects.list.flatMap((each) => each.plans)),
          ],
          narrowed: [
            await list('search=ant'),
            await list('team=red&rank_lt=3'),
            await list(`id_in=${plan.id}`),
          ],
          totals: [
            Number((await rest('GET', '/api/plans?count=true&limit=1')).headers['x-total-count']),
            counts.reduce((sum, { count }) => sum + count, 0),
          ],
          one: [got.status === 200 || withoutRequestId(got), stale.status],
        },
        {
          lists: Array(4).fill(idsOf(seen)),
          narrowed: [
            ({ word }) => word === 'ant',
            ({ team, rank }) => team === 'red' && rank < 3,
            (each) => each === plan,
          ].map((test) => idsOf(seen.filter(test))),
          totals: [seen.length, seen.length],
          one: isSeen ? [true, 412] : [withoutRequestId(absent), 404],
        },
      )
    }

    const [from, changed, { holds }] = [heard.map((events) => events().length), pick(plans), rule]
    const last = plans.find((plan) => plan !== changed)
    // Everyone may see this one, so its event ends the round for all.
    const { ask } = rule
    rule = {
      ask: async (...call) =>
        [[await ask(...call)].map((answer) => answer.value ?? answer).flat(), { id: last.id }].flat(),
    }
    for (const { id } of [changed, last]) await app.service(Plan).update(system, id, {})
    for (const [place, { user }] of callers.entries()) {
      const events = () => heard[place]().slice(from[place])
      await until(() => events().includes(`Updated ${last.id}`))
      t.strictSame(events().slice(0, -1), holds(user, changed) ? [`Updated ${changed.id}`] : [])
    }
  }
})
