import { defineEntity, resource } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import { start } from '../support/app.js'

const Item = defineEntity({
  name: 'Item',
  fields: { title: z.string(), rank: z.int(), isOpen: z.boolean(), tags: z.array(z.string()) },
  filters: ['isOpen', 'tags'],
  totals: ['tags'],
  sorts: ['rank'],
  search: ['title'],
  access: { read: 'user', create: 'user', update: 'user' },
})

for (const onDisk of [false, true]) {
  t.test(
    `what one transaction removes and adds again is still found, ${onDisk ? 'on disk' : 'in memory'}`,
    async (t) => {
      const { member } = await start(t, { plugins: [resource(Item)], onDisk })
      const first = { title: 'one', rank: 1, isOpen: true, tags: ['a'] }
      const url = `/api/items/${(await member.rest('POST', '/api/items', first)).body.id}`
      const found = async () => {
        const queries = ['?sort=rank', '?sort=-rank', '?search=one', '?tags=a', '/counts?by=tags']
        const answers = await Promise.all(queries.map((query) => member.rest('GET', `/api/items${query}`)))
        return answers.map(({ body }) =>
          body.map(({ title, value, count }) => title ?? `${value} ${count}`).join(),
        )
      }
      await member.rest('PATCH', url, { isOpen: false })
      t.strictSame(await found(), ['one', 'one', 'one', 'one', 'a 1'], 'after a change of a filter')
      const changes = [{ title: 'two', rank: 2, tags: ['b'] }, first]
      await member.rest(
        'POST',
        '/api/batch',
        changes.map((body) => ({ method: 'PATCH', url, body })),
      )
      t.strictSame(await found(), ['one', 'one', 'one', 'one', 'a 1'], 'after a change and its undoing')
    },
  )
}
