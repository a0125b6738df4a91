// The Relay compiler on the printed schema, and the runtime on what it makes.
import { mkdirSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import relay from 'relay-runtime'
import t from 'tap'
import { createTicket, start, temporaryFolder } from '../../support/app.js'
import { duet, inProject, launch } from '../../support/process.js'

const { commitMutation, createOperationDescriptor, Environment, fetchQuery, getSelector, Network } = relay

async function compile(GRAPHQL_STYLE, documents) {
  const cwd = temporaryFolder()
  mkdirSync(join(cwd, 'src'))
  writeFileSync(
    join(cwd, 'schema.graphql'),
    (await duet(['schema', 'graphql'], { env: { GRAPHQL_STYLE } })).stdout,
  )
  writeFileSync(
    join(cwd, 'relay.config.json'),
    JSON.stringify({ src: 'src', schema: 'schema.graphql', language: 'javascript', eagerEsModules: false }),
  )
  writeFileSync(join(cwd, 'src/Desk.js'), documents.map((text) => `graphql\`${text}\`\n`).join(''))
  const { code, stdout, stderr } = await launch(
    [inProject('test/clients/node_modules/relay-compiler/cli.js')],
    { cwd },
  ).ended
  if (code !== 0) throw new Error(stdout + stderr)
  return (name) => createRequire(import.meta.url)(join(cwd, `src/__generated__/${name}.graphql.js`))
}

function connect(client) {
  const environment = new Environment({
    network: Network.create(async ({ text }, variables) => (await client.graphql(text, variables)).body),
  })
  const read = (query, variables) =>
    environment.lookup(createOperationDescriptor(query, variables).fragment).data
  return {
    fetch: (query, variables = {}) => fetchQuery(environment, query, variables).toPromise(),
    mutate: (mutation, variables) =>
      new Promise((onCompleted, onError) =>
        commitMutation(environment, { mutation, variables, onCompleted, onError }),
      ),
    read,
    readFragment: (fragment, parent) => environment.lookup(getSelector(fragment, parent)).data,
  }
}

const PAGED = '@argumentDefinitions(first: { type: "Int", defaultValue: 2 }, after: { type: "CURSOR" })'

t.test('the Relay style: refetch, paging, and changes to the store', async (t) => {
  const load = await compile('relay', [
    'query DeskQuery($id: ID!) { ticket(id: $id) { title ...Desk_ticket } }',
    `fragment Desk_ticket on Ticket @refetchable(queryName: "DeskMoreQuery") ${PAGED.replace('CURSOR', 'String')} {
      comments(first: $first, after: $after) @connection(key: "Desk_comments") { __id edges { node { id body } } }
    }`,
    'mutation DeskRenameMutation($id: ID!) { updateTicket(id: $id, input: { title: "Changed" }) { title } }',
    'mutation DeskRemoveMutation($id: ID!, $lists: [ID!]!) { deleteComment(id: $id) { id @deleteEdge(connections: $lists) } }',
  ])
  const { member } = await start(t, { graphqlStyle: 'relay' })
  const { id } = await createTicket(member)
  for (const body of 'abc') await member.rest('POST', '/api/comments', { ticketId: id, body })
  const client = connect(member)
  const ticket = () => client.read(load('DeskQuery'), { id }).ticket
  const comments = () => client.readFragment(load('Desk_ticket'), ticket()).comments
  const bodies = () =>
    comments()
      .edges.map(({ node }) => node.body)
      .join('')

  await client.fetch(load('DeskQuery'), { id })
  t.equal(bodies(), 'cb')
  await client.fetch(load('DeskMoreQuery'), { id, first: 2, after: comments().pageInfo.endCursor })
  t.strictSame([bodies(), comments().pageInfo.hasNextPage], ['cba', false])
  await client.mutate(load('DeskRenameMutation'), { id })
  await client.mutate(load('DeskRemoveMutation'), {
    id: comments().edges[1].node.id,
    lists: [comments().__id],
  })
  t.strictSame([ticket().title, bodies()], ['Changed', 'ca'])
})

t.test('the namespaced style: refetch and paging from Query', async (t) => {
  const load = await compile('namespaced', [
    'query DeskQuery { ...Desk_list }',
    `fragment Desk_list on Query @refetchable(queryName: "DeskMoreQuery") ${PAGED.replace('CURSOR', 'ID')} {
      tickets { page(first: $first, after: $after) @connection(key: "Desk_page") { edges { node { title } } } }
    }`,
  ])
  const { member } = await start(t)
  for (const title of 'abc') await createTicket(member, { title })
  const client = connect(member)
  const page = () => client.readFragment(load('Desk_list'), client.read(load('DeskQuery'), {})).tickets.page
  await client.fetch(load('DeskQuery'))
  await client.fetch(load('DeskMoreQuery'), { first: 2, after: page().pageInfo.endCursor })
  t.equal(
    page()
      .edges.map(({ node }) => node.title)
      .join(''),
    'cba',
  )
})
