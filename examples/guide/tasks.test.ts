import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createTestApp } from 'fastify-duet/testing'
import tasks from './tasks.js'

await test('a task is private to its creator', async (t) => {
  const duet = await createTestApp({ plugins: [tasks] })
  t.after(() => duet.close())
  const owner = await duet.login()
  const other = await duet.login()

  const created = await owner.rest<{ id: string }>('POST', '/api/tasks', { title: 'Water the plants' })
  const listed = await owner.graphql<{ tasks: { list: object[] } }>('{ tasks { list { title done } } }')
  assert.deepEqual(listed.data?.tasks.list, [{ title: 'Water the plants', done: false }])

  const refused = await other.rest('GET', `/api/tasks/${created.body.id}`)
  assert.equal(refused.status, 404)
  assert.equal(refused.logs[0]?.errors?.[0]?.code, 'NOT_FOUND')
})
