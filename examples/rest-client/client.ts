// A typed client. `npx openapi-typescript http://127.0.0.1:8080/openapi.json -o api.d.ts` makes its types.
import createClient from 'openapi-fetch'
import type { paths } from './api.js'

const [baseUrl, email = '', password = ''] = process.argv.slice(2)

const session = await createClient<paths>({ baseUrl }).POST('/api/login', { body: { email, password } })
if (session.error) throw new Error(session.error.detail)
const api = createClient<paths>({ baseUrl, headers: { authorization: `Bearer ${session.data.token}` } })

const { data: ticket, error } = await api.POST('/api/tickets', { body: { title: 'Generated' } })
if (error) throw new Error(`${error.code}, in request ${error.req_id}`)
const params = { path: { id: ticket.id } }
await api.PATCH('/api/tickets/{id}', { params, body: { status: 'CLOSED' } })

const upload = await api.POST('/api/tickets/files', {
  params: { query: { field: 'attachments', name: 'log.txt' } },
  headers: { 'content-type': 'application/octet-stream' },
  body: '',
  bodySerializer: () => new Blob(['Out of paper']),
})
if (upload.error) throw new Error(upload.error.detail)
const changed = await api.PATCH('/api/tickets/{id}', { params, body: { attachments: [upload.data.id] } })

const listed = await api.GET('/api/tickets', { params: { query: { status: 'CLOSED' } } })
// @ts-expect-error not a status
const refused = await api.PATCH('/api/tickets/{id}', { params, body: { status: 'DONE' } })
console.log(listed.data?.[0]?.title, refused.error?.code, changed.data?.attachments[0]?.size)
