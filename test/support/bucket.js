import { spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { AwsClient } from 'aws4fetch'
import { temporaryFolder, times, until } from './app.js'
import { findProgram, freePort, skipWithout } from './process.js'

const WEED = process.env.WEED_BIN ?? findProgram('weed')

export const needsBucket = skipWithout(WEED, 'SeaweedFS. Put weed on PATH, or in WEED_BIN')

const KEYS = { FILES_ACCESS_KEY: 'duet', FILES_SECRET_KEY: 'a secret for tests' }

const client = new AwsClient({
  ...{ accessKeyId: KEYS.FILES_ACCESS_KEY, secretAccessKey: KEYS.FILES_SECRET_KEY },
  ...{ service: 's3', region: 'us-east-1', retries: 0 },
})

/** A real S3 server, which lasts as long as the process. Gives the URL of a bucket on it. */
async function startSeaweed(tries = 3) {
  const folder = temporaryFolder()
  const credentials = [{ accessKey: KEYS.FILES_ACCESS_KEY, secretKey: KEYS.FILES_SECRET_KEY }]
  const identities = [{ name: 'duet', credentials, actions: ['Admin', 'Read', 'Write', 'List'] }]
  writeFileSync(join(folder, 's3.json'), JSON.stringify({ identities }))
  const parts = ['s3', 'master', 'volume', 'filer']
  const ports = await times(8, freePort)
  const options = [
    ...['ip=127.0.0.1', 'ip.bind=127.0.0.1', 'master.telemetry=false', 's3', 's3.port.iceberg=0'],
    ...[`dir=${folder}`, `s3.config=${folder}/s3.json`, 'master.volumeSizeLimitMB=1024', 'volume.max=16'],
    ...[
      `s3.localSocket=${folder}/s3.sock`,
      `filer.localSocket=${folder}/filer.sock`,
      'volume.minFreeSpace=0',
    ],
    ...['master.raftHashicorp', 'master.electionTimeout=1s'],
    ...parts.flatMap((part, n) => [`${part}.port=${ports[n]}`, `${part}.port.grpc=${ports[n + 4]}`]),
  ]
  const child = spawn(WEED, ['server', ...options.map((option) => `-${option}`)], {
    ...{ cwd: folder, env: { TMPDIR: folder }, stdio: 'ignore' },
  })
  await once(child, 'spawn')
  child.unref()
  process.prependListener('exit', () => child.kill('SIGKILL'))
  const url = `http://127.0.0.1:${ports[0]}/files`
  const takes = (path, body) =>
    client.fetch(path, { method: 'PUT', body }).then(
      ({ ok, status }) => ok || status === 409,
      () => false,
    )
  const hasEnded = () => child.exitCode !== null
  await until(async () => hasEnded() || ((await takes(url)) && takes(`${url}/ready`, 'x')), 120_000)
  if (!hasEnded()) return url
  // It takes seconds to open its ports, and another test may have taken one.
  if (tries === 1) throw new Error(`SeaweedFS ended with ${child.exitCode}`)
  return startSeaweed(tries - 1)
}

let bucket

/** The settings for an empty part of a bucket, and the keys that it holds. */
export async function emptyBucket() {
  const [url, prefix] = [await (bucket ??= startSeaweed()), randomUUID()]
  async function keys(after = '') {
    const listing = await (
      await client.fetch(`${url}?list-type=2&prefix=${prefix}/&start-after=${after}`)
    ).text()
    const found = [...listing.matchAll(/<Key>(.*?)</g)].map(([, key]) => key)
    const more = listing.includes('<IsTruncated>true') ? await keys(found.at(-1)) : []
    return [...found.map((key) => key.slice(prefix.length + 1)), ...more]
  }
  return { env: { ...KEYS, FILES_URL: `${url}/${prefix}` }, keys }
}
