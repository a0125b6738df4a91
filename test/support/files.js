import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import sharp from 'sharp'
import { bearer, start, temporaryFolder, until } from './app.js'
import { emptyBucket } from './bucket.js'

const filesIn = (folder) =>
  existsSync(folder)
    ? readdirSync(folder, { recursive: true, withFileTypes: true }).flatMap((each) =>
        each.isFile() ? [each.name] : [],
      )
    : []

/** The settings of a new place for files, and the names of all that is there or on its way. */
export async function newPlace(isBucket = process.env.TEST_ON_BUCKET === 'true') {
  const DATA_DIR = temporaryFolder()
  const bucket = isBucket ? await emptyBucket() : undefined
  const stored = async () =>
    [
      ...((await bucket?.keys()) ?? []),
      ...filesIn(join(DATA_DIR, isBucket ? '.duet-incoming' : 'files')),
    ].sort()
  return { env: { DATA_DIR, FILES_URL: join(DATA_DIR, 'files'), ...bucket?.env }, stored }
}

export async function startWithFiles(t, { env, ...options } = {}) {
  const place = await newPlace()
  const duet = await start(t, { ...options, env: { ...place.env, ...env } })
  const holds = async (...files) =>
    String(await place.stored()) === String(files.map((each) => each.id ?? each).sort())
  return {
    ...duet,
    stored: place.stored,
    /** Once the jobs have run and the spooled files are gone. */
    async holdsOnly(...files) {
      await duet.runJobs()
      return until(() => holds(...files), 5000).catch(() => false)
    },
    download: ({ token }, url, headers, method) =>
      duet.app.inject({ method, url, headers: { ...(token && bearer(token)), ...headers } }),
  }
}

export const send = (client, path, query, bytes = 'Some text', headers = {}) =>
  client.rest('POST', `${path}/files?${new URLSearchParams(query)}`, Buffer.from(bytes), headers)

export async function upload(client, path, field, bytes, name = 'a.txt') {
  const { status, body } = await send(client, path, { field, name }, bytes)
  if (status !== 201) throw new Error(`The upload failed: ${JSON.stringify(body)}`)
  return body
}

export async function formOf(...parts) {
  const form = new FormData()
  for (const [name, value] of parts) form.append(name, value)
  const encoded = new Response(form)
  return [Buffer.from(await encoded.arrayBuffer()), { 'content-type': encoded.headers.get('content-type') }]
}

export const picture = (width, height) =>
  sharp({ create: { width, height, channels: 3, background: '#3f4bd0' } })
