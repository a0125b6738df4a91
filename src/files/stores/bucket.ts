// Any S3 service. It sends with node:http, since fetch may keep a copy of a streamed body.
import { hash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import * as http from 'node:http'
import * as https from 'node:https'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { AwsV4Signer } from 'aws4fetch'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { rootMessage, StartError } from '../../core/errors/start-error.js'
import type { Settings } from '../../core/settings/settings.js'
import type { FileStore } from './file-store.js'
import type { Spooled } from './spool.js'

const TRIES = 3
const SILENCE_MS = 60_000

/** The service has answered, and another try would not help. */
class Refusal extends Error {}

interface Call {
  method: string
  key: string
  headers?: Record<string, string>
  body?: Spooled
}

export function bucketStore(settings: Settings, spool: string): FileStore {
  const { filesAccessKey = '', filesSecretKey = '', filesRegion = 'us-east-1', filesUrl = '' } = settings
  const base = new URL(filesUrl).href.replace(/\/+$/, '')
  const client = base.startsWith('https:') ? https : http
  const agent = new client.Agent({ keepAlive: true })
  const signing = {
    ...{ accessKeyId: filesAccessKey, secretAccessKey: filesSecretKey, service: 's3', region: filesRegion },
    cache: new Map<string, ArrayBuffer>(),
  }

  async function send({ method, key, headers, body }: Call): Promise<http.IncomingMessage> {
    const signed = await new AwsV4Signer({
      ...{ ...signing, method, url: `${base}/${key}` },
      // The service checks the bytes against this.
      headers: { ...headers, 'x-amz-content-sha256': body?.sha256 ?? hash('sha256', '') },
    }).sign()
    const all = { ...Object.fromEntries(signed.headers), ...(body && { 'content-length': body.size }) }
    return new Promise((resolve, reject) => {
      const request = client.request(signed.url, { method, headers: all, agent, timeout: SILENCE_MS })
      request.on('error', reject).on('timeout', () => request.destroy(new Error('no answer')))
      request.on('response', (response) => {
        // From here on the pace is that of whoever downloads, and Duet's own connection has a limit.
        if (method === 'GET' && Number(response.statusCode) < 300) request.setTimeout(0)
        resolve(response)
      })
      if (!body) return void request.end()
      const bytes = createReadStream(body.path, { highWaterMark: 2 ** 18 })
      request.on('close', () => bytes.destroy())
      bytes.on('error', (thrown) => request.destroy(thrown)).pipe(request)
    })
  }

  /** Nothing for a key that is not there. */
  async function ask(call: Call): Promise<http.IncomingMessage | undefined> {
    for (let tries = 1; ; tries += 1) {
      try {
        const response = await send(call)
        const status = response.statusCode ?? 0
        if (status < 300) return call.method === 'GET' ? response : response.resume()
        const code = /<Code>(\w+)</.exec(await text(response))?.[1] ?? ''
        if (status === 404 && call.method !== 'PUT' && code !== 'NoSuchBucket') return undefined
        const message = `it answers ${status} ${code}`.trim()
        throw status >= 500 || status === 429 ? new Error(message) : new Refusal(message)
      } catch (cause) {
        if (cause instanceof Refusal || tries === TRIES)
          throw new Fault(errors.unavailable({ reason: `the bucket at ${base} has failed`, cause }))
        await sleep(50 * 4 ** (tries - 1))
      }
    }
  }

  return {
    place: base,
    spool,
    async put(key, body) {
      await ask({ method: 'PUT', key, body, headers: { 'content-type': 'application/octet-stream' } })
    },
    async sizeOf(key) {
      const response = await ask({ method: 'HEAD', key })
      return response && Number(response.headers['content-length'])
    },
    read: (key, range) =>
      ask({ method: 'GET', key, headers: range && { range: `bytes=${range.start}-${range.end}` } }),
    async remove(key) {
      await ask({ method: 'DELETE', key })
    },
    async check() {
      try {
        ;(await ask({ method: 'GET', key: 'no-such-file' }))?.destroy()
      } catch (thrown) {
        if (!(thrown instanceof Fault && thrown.error.cause instanceof Refusal)) throw thrown
        throw new StartError(
          `Cannot use the bucket at ${base} (${rootMessage(thrown.error.cause)}). Check FILES_URL, FILES_REGION and ` +
            'the keys, which must be allowed to list the bucket, and to get, put and delete its objects.',
        )
      }
    },
    close: () => agent.destroy(),
  }
}
