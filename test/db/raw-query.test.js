import { defineEntity, resource } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import { start } from '../support/app.js'

const Item = defineEntity({
  name: 'Item',
  fields: { shop: z.string(), stock: z.int(), from: z.string().default("it's FROM x"), extra: z.json() },
  filters: ['shop'],
})
const { app, member } = await start(t, { plugins: [resource(Item)] })
const ctx = app.systemCtx()
const ids = []
for (let stock = 0; stock < 10; stock += 1)
  ids.push((await app.service(Item).create(ctx, { shop: 'a', stock, extra: { _key: 'k' } })).value.id)
const query = (text, params) => app.db.query(ctx, { text, params, returns: z.unknown() })

t.test('a limit drops no row', async (t) => {
  const few = "FROM item WHERE shop = 'a' AND stock < 3"
  const cases = [
    [`SELECT VALUE stock ${few} LIMIT 5`, [2, 1, 0]],
    [`select value stock ${few.toLowerCase()} limit by $n start 1`, [1, 0]],
    [`SELECT VALUE stock FROM ONLY item WHERE shop = 'a' AND stock = 1 LIMIT 1`, 1],
    [`SELECT VALUE stock FROM item WITH INDEX \`by-shop\` WHERE shop = 'a' AND stock < 3 LIMIT 2`, [2, 1]],
    [`SELECT VALUE stock FROM type::table('item') WHERE shop = 'a' && stock < 3 LIMIT 2`, [2, 1]],
    [
      `LET $a = (SELECT VALUE stock ${few} LIMIT 1); RETURN { a: $a, b: (SELECT VALUE stock ${few} LIMIT 2) }`,
      { a: [2], b: [2, 1] },
    ],
    [`SELECT VALUE (SELECT VALUE stock ${few} LIMIT 1) ${few} LIMIT 2`, [[2], [2]]],
    [
      `SELECT from, stock / 2 AS half ${few} AND from = "it's FROM x" LIMIT 1`,
      [{ from: "it's FROM x", half: 1 }],
    ],
    [`-- it's (\nSELECT VALUE stock /* FROM ) */ ${few} AND from = /it's.*/ # [\n LIMIT 1`, [2]],
    [`RETURN "SELECT * FROM a WHERE b LIMIT 1"`, 'SELECT * FROM a WHERE b LIMIT 1'],
  ]
  for (const [text, expected] of cases)
    t.strictSame((await query(text, { n: 5 })).unwrapOr('failed'), expected, text)
})

t.test('a record is named by its table and id, and free-form values come back whole', async (t) => {
  t.strictSame((await query("SELECT id, extra FROM ONLY type::record('item', $id)", { id: ids[3] })).value, {
    id: ids[3],
    extra: { _key: 'k' },
  })
  t.notMatch(Object.keys((await query('SELECT * FROM ONLY item LIMIT 1')).value).join(), '_')
})

t.test('an unknown option is an error', async (t) => {
  const { error } = await app.db.query(ctx, { text: 'RETURN 1', param: {}, returns: z.unknown() })
  t.match(error.cause.message, 'unknown option "param"')
})

t.test("a user's rights follow SurrealQL that leaves their version as it is", async (t) => {
  const set = (...changes) =>
    query(changes.map((change) => `UPDATE user:\`${member.user.id}\` SET ${change}`).join(';'))
  const status = async () => (await member.rest('GET', '/metrics')).status
  t.equal(await status(), 403)
  for (const [changes, expected] of [
    [["role = 'ADMIN'"], 200],
    [["role = 'MEMBER'", "role = 'ADMIN'"], 200],
    [["role = 'MEMBER', version = 0"], 403],
    [['disabled = true'], 401],
    [['disabled = false', 'disabled = true'], 401],
    [['disabled = false'], 403],
  ]) {
    await set(...changes)
    t.equal(await status(), expected, changes.join(', then '))
  }
})
