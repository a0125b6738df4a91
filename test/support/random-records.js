// An entity with every kind of field, and seeded records of it that are hard on a spreadsheet.
import { decimal, defineEntity, reference, User } from 'fastify-duet'
import { z } from 'zod'
import { seeded } from './app.js'

const PIECES = [
  ...'\'"=+-@,;\t\n \\.e/é😀0719',
  '\r\n',
  'TRUE',
  'true',
  'null',
  '007',
  '1.50',
  '1/2',
  'word',
  '=SUM(A1)',
  '12345678901234567890',
]

export const Sample = defineEntity({
  name: 'Sample',
  fields: {
    text: z.string(),
    note: z.string().nullable(),
    label: z.string().default('none'),
    remark: z.string().optional(),
    count: z.int(),
    ratio: z.number().nullable(),
    price: decimal({ scale: 3 }),
    isOn: z.boolean().nullable().default(true),
    grade: z
      .enum(['A+', 'A-', '-1', '01'])
      .meta({ enumItems: { 'A-': { name: 'A_MINUS' }, '-1': { name: 'BELOW' }, '01': { name: 'FIRST' } } }),
    day: z.iso.date().optional(),
    at: z.date(),
    written: z.iso.datetime({ offset: true }),
    userId: reference(User).nullable(),
    words: z.array(z.string()).default(['new']),
    times: z.array(z.date()),
    box: z.object({ width: z.number(), mark: z.string() }).nullable(),
    anything: z.json(),
  },
  computed: { twice: { type: z.int(), get: ({ count }) => count % 2 } },
  access: { read: 'user', create: 'user', update: 'user', delete: 'user' },
})

export function randomSamples(seed, count, userId) {
  const random = seeded(seed)
  const pick = (...choices) => choices[Math.floor(random() * choices.length)]
  const some = (make) => Array.from({ length: pick(0, 1, 1, 2, 4) }, make)
  const text = () => some(() => pick(...PIECES)).join('')
  const number = () =>
    pick(0, 1.234, -1000, 0.1 + 0.2, 1e21, 5e-300, (random() - 0.5) * 10 ** pick(-9, 0, 3, 17))
  const date = () => new Date(Math.floor((random() - 0.3) * 4e12)).toISOString()
  return Array.from({ length: count }, () => ({
    text: text(),
    note: pick(null, text()),
    label: text(),
    remark: pick(undefined, text()),
    count: Math.floor((random() - 0.5) * 2 ** pick(3, 32)),
    ratio: pick(null, number()),
    price: pick('1.000', '-0.005', '123456789012345678901.234', (random() * 2000).toFixed(3)),
    isOn: pick(null, true, false),
    grade: pick('A+', 'A-', '-1', '01'),
    day: pick(undefined, date().slice(0, 10)),
    at: date(),
    written: pick(date(), date().replace('Z', '+05:30'), date().replace(/\.\d+/, '')),
    userId: pick(null, userId),
    words: some(text),
    times: some(date),
    box: pick(null, { width: number(), mark: text() }),
    anything: pick(text(), pick(1.234, -7, 1e21), true, [text(), null], { [pick('a', '=')]: text() }),
  }))
}
