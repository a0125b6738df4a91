// The console's model of what is typed, without a browser.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { tsImport } from 'tsx/esm/api'

const load = (path) => tsImport(`../../src/console/${path}.ts`, import.meta.url)
const [model, { fromDraft }, { merged }] = await Promise.all(
  ['typing/model', 'typing/drafts', 'typing/merge'].map(load),
)

const plain = { nullable: false, optional: false }
const FIELDS = [
  { ...plain, name: 'title', kind: 'string' },
  { ...plain, name: 'status', kind: 'enum', values: ['a', 'b', 'c'] },
]
const RUNS = { seed: 24, numRuns: 3000 }

const step = fc.record({
  deed: fc.constantFrom('key', 'key', 'save', 'arrive', 'answer', 'other', 'read', 'event', 'reload'),
  field: fc.constantFrom(...FIELDS),
  value: fc.constantFrom('a', 'b', 'c'),
  pick: fc.nat(5),
})

/** One person, one other writer, and a network that delivers in any order. `meant` is what the person wants saved. */
function play(steps, counts) {
  let stored = { version: 1, title: 'a', status: 'a' }
  let newest = stored
  let state = model.begin(FIELDS, stored)
  let save
  const [reads, meant] = [[], new Map()]
  const isSent = (name) => save && name in save.changes
  const learn = (record) => {
    if (record.version > newest.version) newest = record
    for (const [name, value] of meant) if (value === newest[name] && !isSent(name)) meant.delete(name)
  }
  for (const { deed, field, value, pick } of steps) {
    if (deed === 'key') {
      state = model.type(state, field, value)
      meant.set(field.name, value)
      learn(newest)
    } else if (deed === 'other') stored = { ...stored, [field.name]: value, version: stored.version + 1 }
    else if (deed === 'read') reads.push(stored)
    else if (deed === 'event' && reads.length > 0) {
      const [record] = reads.splice(pick % reads.length, 1)
      state = model.receive(state, FIELDS, record)
      learn(record)
    } else if (deed === 'save' && !save && meant.size > 0) {
      const version = model.versionToSend(state, FIELDS)
      state = model.sending(state, FIELDS)
      save = { version, changes: state.sent }
      assert.deepEqual(save.changes, Object.fromEntries(meant), 'a save holds what is meant, and no more')
    } else if (deed === 'arrive' && save && !save.answer) {
      save.isStored = save.version === stored.version
      if (save.isStored) stored = { ...stored, ...save.changes, version: stored.version + 1 }
      save.answer = stored
    } else if (deed === 'answer' && save?.answer) {
      const { answer, changes, isStored } = save
      state = isStored ? model.saved(state, FIELDS, answer) : model.refused(state, FIELDS, answer)
      for (const name in isStored ? changes : {}) if (meant.get(name) === changes[name]) meant.delete(name)
      counts[isStored ? 'saved' : 'refused'] += 1
      save = undefined
      learn(answer)
    } else if (deed === 'reload' && !save) {
      state = model.begin(FIELDS, stored, JSON.parse(JSON.stringify(model.keptOf(state))))
      const missed = stored.version - newest.version
      learn(stored)
      if (state.changes.status?.isSetAside && meant.has('status')) {
        assert.ok(missed > 1 && state.changes.status.to === meant.get('status'), 'it is still offered')
        meant.delete('status')
        counts.setAside += 1
      }
    }
    for (const each of FIELDS)
      assert.equal(model.shown(state, each).draft, meant.get(each.name) ?? newest[each.name])
  }
}

t.test(
  'an input shows what its person means, or else the newest record, in any order of things',
  async (t) => {
    const counts = { saved: 0, refused: 0, setAside: 0 }
    fc.assert(
      fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => play(steps, counts)),
      RUNS,
    )
    for (const [name, count] of Object.entries(counts)) t.ok(count > 20, `${name} ${count} times`)
  },
)

t.test("another's change of the same field is refused once, and then overwritten", async (t) => {
  const theirs = { version: 2, title: 'c', status: 'a' }
  const typed = model.type(model.begin(FIELDS, { ...theirs, version: 1, title: 'a' }), FIELDS[0], 'b')
  const clashing = model.receive(typed, FIELDS, theirs)
  t.equal(model.versionToSend(clashing, FIELDS), 1)
  t.equal(model.versionToSend(model.refused(clashing, FIELDS, theirs), FIELDS), 2)
})

t.test('only a change of the URL from elsewhere replaces typed text', async (t) => {
  const deeds = fc.array(fc.constantFrom('a', 'b', ' ', 'pause', 'render', 'back'), {
    maxLength: 30,
    size: 'max',
  })
  const holds = (steps) => {
    let [text, url, keys] = [{ typed: '', value: '' }, '', '']
    for (const deed of steps) {
      if (deed === 'pause') url = (text = model.settle(text, (typed) => typed.trim())).value
      else if (deed === 'back') keys = url = `${url}!`
      else if (deed !== 'render') [text, keys] = [{ ...text, typed: text.typed + deed }, keys + deed]
      text = model.follow(text, url, String)
      assert.equal(text.typed, keys)
    }
  }
  t.doesNotThrow(() => fc.assert(fc.property(deeds, holds), RUNS))
})

t.test('two changes of a list are joined', async (t) => {
  for (const [from, mine, theirs, both] of [
    ['a', 'ab', 'ac', 'acb'],
    ['ab', 'b', 'abc', 'bc'],
    ['a', 'abd', 'abc', 'abcd'],
    ['aa', 'ab', 'ac', 'acb'],
  ])
    t.equal(merged([...from], [...mine], [...theirs], true).draft.join(''), both)
})

t.test('a number is read as typed, or refused', async (t) => {
  const read = (typed) => fromDraft({ ...plain, name: 'n', kind: 'float' }, typed, ['n'])
  for (const [typed, number] of Object.entries({
    '1,5': 1.5,
    ' -0,125 ': -0.125,
    '1.50': 1.5,
    '007': 7,
    '1e21': 1e21,
    '.5': 0.5,
    0: 0,
  }))
    t.equal(read(typed), number, typed)
  for (const typed of [
    '1,500',
    '1.000,5',
    '1 000',
    '0x10',
    ' ',
    '1e999',
    '1e-999',
    '9007199254740993',
    '0.1000000000000000001',
  ])
    t.throws(() => read(typed), { issues: [{ path: ['n'] }] }, typed)
})
