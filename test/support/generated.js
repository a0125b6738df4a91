// Seeded definitions with sample values. As a program it works on one seed's entities, in the folder that it runs in.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import { defineEntity, reference, resource } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import {
  getNamedType,
  getNullableType,
  isEnumType,
  isInputObjectType,
  isListType,
  isObjectType,
} from 'graphql'
import { z } from 'zod'
import { INTERNALS } from './app.js'

const words = (text) => fc.constantFrom(...text.split(' '))

const entityName = fc.oneof(
  words(
    'Subscription Query Mutation Session Problem Entity Order OrderStatus OrderFilter OrderEvent FAQ SMS URLAlias Select None Function Table Constructor ToString Date JSON Me Backup Login UserRole A Status',
  ),
  fc.stringMatching(/^[A-Z][A-Za-z0-9]{0,6}$/),
)
const fieldName = fc.oneof(
  words(
    'select function info update delete create return if for let none null true false explain upsert sLeep rand value type in out from where order group start count status event filter then length name input table key',
  ),
  fc.stringMatching(/^[a-z][A-Za-z0-9_]{0,5}$/),
)

const text = fc.oneof(
  words('null NONE user:1 a"b\'c\\ \ufeffx 日本 2024-01-01T00:00:00Z $p0'),
  fc.string({ unit: 'binary', minLength: 1, maxLength: 8 }),
)
const iso = fc
  .date({ min: new Date('0001-01-01'), max: new Date('9999-01-01'), noInvalidDate: true })
  .map((date) => date.toISOString())
const noMinusZero = (number) => number + 0 || 0
const json = fc
  .jsonValue({ maxDepth: 2 })
  .map((value) => JSON.parse(JSON.stringify({ $date: 'x', value }).replaceAll('__proto__', 'p')))

/** Each has a zod schema, and values as REST sends them. */
const scalarType = fc
  .oneof(
    fc.constantFrom(
      { schema: z.string(), values: text },
      { schema: z.string().trim(), values: words('a b c d') },
      { schema: z.int(), values: fc.integer() },
      { schema: z.number(), values: fc.double({ noNaN: true, noDefaultInfinity: true }).map(noMinusZero) },
      { schema: z.number().multipleOf(1), values: fc.maxSafeInteger() },
      { schema: z.boolean(), values: fc.boolean() },
      { schema: z.date(), values: iso, inCode: (value) => new Date(value) },
      { schema: z.iso.datetime(), values: iso },
      { schema: z.literal(['x', 'y']), values: words('x y') },
    ),
    fc
      .uniqueArray(words('open inProgress 2xl größe открыт 完了 a-b true'), { minLength: 1 })
      .map((items) => ({ schema: z.enum(items), values: fc.constantFrom(...items) })),
  )
  .map((type) => ({ ...type, isScalar: true }))

const fieldsOf = (type, maxLength) =>
  fc.uniqueArray(fc.tuple(fieldName, type), { minLength: 1, maxLength, selector: ([name]) => name })

const { type } = fc.letrec((tie) => ({
  type: fc.oneof(
    { maxDepth: 2 },
    { weight: 6, arbitrary: scalarType },
    fc.constantFrom(
      { schema: z.json(), values: json },
      { schema: z.record(z.string(), z.int()), values: fc.dictionary(words('a $date _key'), fc.integer()) },
    ),
    tie('type').map((item) => ({
      schema: z.array(item.schema),
      values: fc.array(item.values, { maxLength: 2 }),
    })),
    fieldsOf(tie('type'), 2).map((fields) => ({
      schema: z.object(Object.fromEntries(fields.map(([name, { schema }]) => [name, schema]))),
      values: fc.record(Object.fromEntries(fields.map(([name, { values }]) => [name, values]))),
    })),
  ),
}))

const field = fc.record({
  type,
  presence: words('required optional nullable default'),
  use: words('filters filters unique both none'),
})
const design = fc.record({ name: entityName, fields: fieldsOf(field, 5), refers: fc.boolean() })
const plain = (value) => JSON.parse(JSON.stringify(value))

function build({ name, fields, refers }, seed) {
  const definition = {
    name,
    fields: {},
    filters: [],
    unique: [],
    sorts: [],
    access: { read: 'public', create: 'user', update: 'user', delete: 'user' },
  }
  const inputs = [{}, {}, {}]
  for (const [key, { type, presence, use }] of fields) {
    const samples = plain(fc.sample(type.values, { seed, numRuns: 3 }))
    const withDefault = () =>
      type.isScalar ? type.schema.default(type.inCode?.(samples[0]) ?? samples[0]) : type.schema
    definition.fields[key] =
      presence === 'default' ? withDefault() : (type.schema[presence]?.call(type.schema) ?? type.schema)
    if (presence === 'required') definition.fields[key] = type.schema
    inputs.forEach((input, n) => (input[key] = samples[n]))
    if (type.isScalar && ['filters', 'both'].includes(use)) definition.filters.push(key)
    if (type.isScalar && use !== 'filters') definition.sorts.push(key)
    if (type.isScalar && ['unique', 'both'].includes(use) && new Set(samples).size === 3)
      definition.unique.push(key)
  }
  if (refers) definition.fields.parentId = reference(name, { inverse: 'children' }).optional()
  return { entity: defineEntity(definition), definition, inputs }
}

function entitiesOf(seed) {
  const designs = fc.sample(
    fc.uniqueArray(design, { minLength: 12, maxLength: 12, selector: ({ name }) => name.toLowerCase() }),
    { seed, numRuns: 1 },
  )[0]
  return designs.flatMap((each) => {
    try {
      return [build(each, seed)]
    } catch (error) {
      // A definition may be refused, but only by name.
      assert.ok(error.name === 'StartError' && error.message.startsWith(each.name), error.stack)
      return []
    }
  })
}

/** The value as GraphQL has it: enum items go by their names. */
function inGraphql(type, value) {
  const inner = getNullableType(type)
  if (value === undefined || value === null) return null
  if (isListType(inner)) return value.map((item) => inGraphql(inner.ofType, item))
  if (isEnumType(inner)) return inner.serialize(value)
  if (!isObjectType(inner) && !isInputObjectType(inner)) return value
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [key, inGraphql(inner.getFields()[key].type, member)]),
  )
}

const selection = (type, keys = Object.keys(type.getFields())) =>
  `{ ${keys
    .map((key) => [key, getNamedType(type.getFields()[key].type)])
    .map(([key, inner]) => (isObjectType(inner) ? `${key} ${selection(inner)}` : key))
    .join(' ')} }`

async function exercise(duet, user, { entity, definition, inputs }, phase) {
  const schema = duet.app[INTERNALS].executor.schema
  const type = schema.getType(entity.name)
  const keys = Object.keys(inputs[0])
  const pick = (record) => Object.fromEntries(keys.map((key) => [key, record[key]]))
  const { paths } = (await user.rest('GET', '/openapi.json')).body
  const path = Object.keys(paths).find((each) => paths[each].post?.operationId === `create${entity.name}`)
  const namespaceOf = (root, holds) =>
    Object.values(root.getFields()).find(
      (each) => !each.deprecationReason && holds(getNamedType(each.type).getFields?.() ?? {}),
    )
  const ask = async (query, variables) => {
    const { data, errors } = await user.graphql(query, variables)
    assert.equal(errors, undefined, query)
    return data.space.value
  }

  if (phase === 'write') {
    const mutations = namespaceOf(schema.getMutationType(), (fields) =>
      Object.hasOwn(fields, `create${entity.name}`),
    )
    const mutate = (verb, target, input) => {
      const { args } = getNamedType(mutations.type).getFields()[verb + entity.name]
      const inputType = args.find(({ name }) => name === 'input').type
      return ask(
        `mutation($input: ${inputType}) { space: ${mutations.name} { value: ${verb}${entity.name}(${target} input: $input) { id } } }`,
        { input: inGraphql(inputType, input) },
      )
    }
    const first = await user.rest('POST', path, inputs[2])
    assert.equal(first.status, 201, JSON.stringify(first.logs))
    await mutate('update', `id: "${first.body.id}",`, inputs[0])
    const second = await mutate('create', '', inputs[2])
    assert.equal((await user.rest('PATCH', `${path}/${second.id}`, inputs[1])).status, 200)
  }

  const stored = [inputs[1], inputs[0]]
  assert.deepEqual((await user.rest('GET', path)).body.map(pick), stored)
  const queries = namespaceOf(schema.getQueryType(), ({ get }) => get?.type === type)
  const listed = await ask(`{ space: ${queries.name} { value: list ${selection(type, keys)} } }`)
  assert.deepEqual(
    listed,
    stored.map((input) => inGraphql(type, input)),
  )
  for (const key of definition.filters) {
    const value = inputs[0][key]
    const isQuoted =
      value === 'null' &&
      [null, undefined].some(
        (none) =>
          definition.fields[key].safeParse(none).success && definition.fields[key].parse(none) === none,
      )
    const found = await user.rest(
      'GET',
      `${path}?${new URLSearchParams({ [key]: isQuoted ? '"null"' : value })}`,
    )
    assert.deepEqual(
      found.body.map(pick),
      stored.filter((input) => input[key] === value),
      key,
    )
  }
  for (const key of definition.sorts) {
    const sorted = await user.rest('GET', `${path}?sort=-${key}`)
    assert.equal(sorted.body.length, 2, key)
  }
  for (const key of definition.unique)
    assert.equal((await user.rest('POST', path, { ...inputs[2], [key]: inputs[0][key] })).status, 409, key)
}

const [seed, phase] = process.argv.slice(2)
const entities = entitiesOf(Number(seed))
const duet = await createTestApp({ dataDir: 'data', plugins: entities.map(({ entity }) => resource(entity)) })
const user = await duet.login()
for (const each of entities) {
  await exercise(duet, user, each, phase).catch((cause) => {
    throw new Error(`${each.entity.name} ${JSON.stringify(each.inputs)}`, { cause })
  })
}
await duet.close()
console.log(entities.length)
