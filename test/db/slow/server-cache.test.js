// The caches of two instances on a real server.
import assert from 'node:assert/strict'
import { defineEntity, errors, resource } from 'fastify-duet'
import { err } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { seeded, start, times, until } from '../../support/app.js'
import { open, startStore, value } from '../../support/cache.js'
import { breakableWire, requireServer, startServer } from '../../support/server.js'

await requireServer(t)

const server = await startServer(t)

function database(DB_DATABASE) {
  return {
    options: (env) => ({ dbUrl: undefined, env: { ...server.env, DB_DATABASE, ...env } }),
    sql: (text) => server.sql(text, DB_DATABASE),
  }
}

/** Reads until that is answered from memory. */
const warm = ({ metric }, read) =>
  until(async () => {
    const before = await metric('cache_hits_total')
    await read()
    return (await metric('cache_hits_total')) > before
  })

// Each worker alone writes its records, so it knows what both instances must give once a write has been answered.
t.test('no read in 100,000 is stale, among all ways of writing and lost connections', async (t) => {
  const [WORKERS, READS, UNCOMMITTED] = [8, 100_000, -1]
  const { options, sql } = database('seeded')
  const wire = await breakableWire(t, server.env.DB_URL)
  const [steady, shaky] = [await startStore(t, options()), await startStore(t, options({ DB_URL: wire.url }))]
  const done = { reads: 0, refused: 0 }
  const count = (name) => (done[name] = (done[name] ?? 0) + 1)
  const isAway = (result) => result.isErr() && result.error.code === errors.unavailable.code

  const viewsOf = (owner) => [
    [{ filter: { owner } }, () => true],
    [{ filter: { owner, state: 'b' } }, ({ state }) => state === 'b'],
    [{ filter: { owner, boxId: null } }, ({ boxId }) => boxId === null],
    [{ filter: { at: new Date(owner) } }, ({ at }) => at !== null],
    [{ filter: { tags: `of ${owner}` } }, ({ tags }) => tags.length > 0],
    [{ filter: { step_gte: owner * 1e6, step_lt: (owner + 1) * 1e6 }, sort: '-step' }, () => true],
  ]
  const gist = ({ id, step, state, tags, note, boxId, at }) => ({ id, step, state, tags, note, boxId, at })
  const gists = (items) => items.map(gist).sort((left, right) => (left.id < right.id ? -1 : 1))

  async function check({ items, ctx }, owner, mine, gone, way) {
    const expect = async (reading, shown, expected) => {
      const result = await reading
      if (items === shaky.items && isAway(result)) return count('refused')
      assert.deepEqual(
        result.map(shown).match(Object, ({ code }) => code),
        expected,
        way,
      )
      count('reads')
    }
    await Promise.all([
      ...[...mine.values()].slice(0, 1).map((item) => expect(items.get(ctx, item.id), gist, gist(item))),
      ...gone.slice(-1).map((id) => expect(items.get(ctx, id), gist, 'NOT_FOUND')),
      ...[...viewsOf(owner), ...viewsOf(owner)].map(([view, fits]) =>
        expect(items.list(ctx, view), (page) => gists(page.items), gists([...mine.values()].filter(fits))),
      ),
    ])
  }

  async function work(owner) {
    const random = seeded(104_729 * (owner + 1))
    const pick = (list) => list[Math.floor(random() * list.length)]
    const [mine, gone] = [new Map(), []]
    /** A write whose answer is lost is made again, on the other instance. */
    async function anywhere(write) {
      const result = await write(pick([steady, shaky]))
      return value(isAway(result) ? write(steady) : result)
    }
    for (let step = owner * 1e6; done.reads < READS; step += 1) {
      const fields = { step, state: pick(['a', 'b', 'c']), tags: pick([[], [`of ${owner}`]]) }
      const id = pick([...mine.keys()])
      const note = (changes) => mine.set(id, { ...mine.get(id), ...changes })
      const at = pick([null, new Date(owner)])
      const setNote = `UPDATE item:\`${id}\` SET note = '${step}', at = ${at ? `d'${at.toISOString()}'` : 'NULL'}`
      const noted = () => note({ note: `${step}`, at })
      const ways = {
        async create() {
          const item = await value(steady.items.create(steady.ctx, { ...fields, owner }))
          mine.set(item.id, item)
        },
        update: () => anywhere(({ items, ctx }) => items.update(ctx, id, fields)).then(note),
        delete: () => value(steady.items.delete(steady.ctx, id)).then(() => gone.push(id) && mine.delete(id)),
        transaction: () =>
          anywhere(({ app, items, ctx }) =>
            app.db.transaction(ctx, (inside) => items.update(inside, id, fields)),
          ).then(note),
        rollback: () =>
          shaky.app.db.transaction(shaky.ctx, (inside) =>
            shaky.items
              .update(inside, id, { step: UNCOMMITTED })
              .andThen(() => shaky.items.list(inside, { filter: { owner } }))
              .andThen(() => err(errors.forbidden())),
          ),
        async cascade() {
          const box = await value(steady.boxes.create(steady.ctx, {}))
          note(await anywhere(({ items, ctx }) => items.update(ctx, id, { boxId: box.id })))
          await check(shaky, owner, mine, gone, 'before a cascade')
          await value(steady.boxes.delete(steady.ctx, box.id))
          mine.delete(id, gone.push(id))
        },
      }
      const rareWays = {
        query: () => value(steady.query(steady.ctx, setNote)).then(noted),
        queryInTransaction: () =>
          value(steady.app.db.transaction(steady.ctx, (inside) => steady.query(inside, setNote))).then(noted),
        otherClient: () => sql(setNote).then(noted),
        async lostConnection() {
          wire.set(pick(['cut', 'deaf']))
          note(await value(steady.items.update(steady.ctx, id, fields)))
          wire.set('open')
        },
      }
      // These empty a cache and make it more cautious, so the first half goes without.
      const isRare = done.reads > READS / 2 && random() < 0.06
      const way =
        mine.size < 8 ? 'create' : pick(Object.keys(isRare ? rareWays : ways).slice(Number(!isRare)))
      await { ...ways, ...rareWays }[way]()
      count(way)
      await Promise.all([steady, shaky].map((instance) => check(instance, owner, mine, gone, way)))
    }
  }

  await times(WORKERS, work)
  t.comment(JSON.stringify(done))
  for (const way of [
    'transaction',
    'cascade',
    'query',
    'queryInTransaction',
    'otherClient',
    'lostConnection',
  ])
    t.ok(done[way] > 0, way)
  for (const { metric } of [steady, shaky]) {
    const hits = await metric('cache_hits_total')
    t.ok(hits > 10_000, `${hits} hits`)
  }
})

t.test('writes that the feed does not spell out', async (t) => {
  const { options, sql } = database('unspelt')
  const [writer, reader] = [
    await startStore(t, { ...options(), cacheSize: 0 }),
    await startStore(t, options()),
  ]
  const create = (fields) => value(writer.items.create(writer.ctx, { owner: 1, step: 0, ...fields }))
  const { id } = await create({ owner: 2 })
  const read = async () =>
    (await value(reader.items.list(reader.ctx, { filter: { owner: 2 } }))).items[0].note
  const setNote = (note) => value(writer.items.update(writer.ctx, id, { note }))

  await warm(reader, read)
  await setNote('x'.repeat(100_000))
  t.equal((await read()).length, 100_000, 'a large commit')

  await setNote('small')
  await warm(reader, read)
  for (let step = 0; step < 40; step += 1) await create()
  await setNote('last')
  t.equal(await read(), 'last', 'more commits than one look takes')

  await warm(reader, read)
  await value(writer.query(writer.ctx, 'DEFINE EVENT echo ON box THEN (UPDATE item SET note = $after.name)'))
  await read()
  for (const name of ['first', 'second']) {
    await value(writer.boxes.create(writer.ctx, { name }))
    t.equal(await read(), name, "an event of the program's")
  }
  t.ok(
    await until(
      async () => (await read()) && reader.logs.some(({ msg }) => msg.startsWith('the cache is off')),
    ),
  )

  await sql('REMOVE EVENT echo ON box')
  await warm(reader, read)
  await times(2500, create)
  await warm(reader, read)
  await sql("UPDATE item SET note = 'bulk' RETURN NONE")
  t.equal(await read(), 'bulk', "another client's bulk write")
  // Not through `sql`, whose every call hashes a password and would starve the sweep.
  const ask = (text) => value(writer.query(writer.ctx, text))
  await until(async () => (await read()) && (await ask('SELECT * FROM _mark LIMIT 1')).length === 0)
  const [sweeps] = await ask('SELECT VALUE count FROM _duet:sweeps')
  t.ok(
    sweeps > 12,
    'its marks are deleted in steps, as a busy server cannot delete thousands within a deadline',
  )
  await sql("UPDATE item SET note = 'after it' RETURN NONE")
  t.equal(await read(), 'after it')
})

t.test("another client's change of a definition is noticed", async (t) => {
  const { options, sql } = database('removed')
  const reader = await startStore(t, options())
  await value(reader.boxes.create(reader.ctx, {}))
  const list = async () => (await value(reader.boxes.list(reader.ctx))).items
  await warm(reader, list)
  await sql('REMOVE TABLE box; DEFINE TABLE box')
  t.ok(await until(async () => (await list()).length === 0))
})

t.test('during a rollout, a write by an instance that lacks a filter', async (t) => {
  const { options } = database('rollout')
  const cardWith = (more) =>
    defineEntity({
      name: 'Card',
      fields: { owner: z.int(), ...more },
      filters: ['owner', ...Object.keys(more)],
      access: open,
    })
  const [Old, New] = [cardWith({}), cardWith({ shelf: z.int().optional() })]
  const old = await start(t, { ...options(), plugins: [resource(Old)] })
  const newer = await startStore(t, { ...options(), plugins: [resource(New)] })
  const cards = newer.app.service(New)
  const { id } = await value(cards.create(newer.ctx, { owner: 1, shelf: 5 }))
  const list = async () => (await value(cards.list(newer.ctx, { filter: { owner: 2, shelf: 5 } }))).items
  await warm(newer, list)
  await value(old.app.service(Old).update(old.app.systemCtx(), id, { owner: 2 }))
  t.match(await list(), [{ id }])
})
