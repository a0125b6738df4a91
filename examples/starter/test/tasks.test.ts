import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createTestApp } from 'fastify-duet/testing'
import plugin, { options } from '../src/app.js'

await test('only its owner can duplicate a task', async (t) => {
  const duet = await createTestApp({ ...options, plugins: [plugin] })
  t.after(() => duet.close())
  const [owner, other] = [await duet.login(), await duet.login()]

  const task = await owner.rest<{ id: string }>('POST', '/api/tasks', {
    title: 'Water the plants',
    done: true,
  })
  const { data } = await owner.graphql('mutation ($id: ID!) { duplicateTask(id: $id) { title done } }', {
    id: task.body.id,
  })
  assert.deepEqual(data, { duplicateTask: { title: 'Water the plants', done: false } })

  const refused = await other.rest('POST', `/api/tasks/${task.body.id}/duplicate`)
  assert.equal(refused.status, 404)
  assert.equal(refused.logs[0]?.errors?.[0]?.code, 'NOT_FOUND')
})
