import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { request } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { crc32 } from 'node:zlib'
import compress from '@fastify/compress'
import multipart from '@fastify/multipart'
import contentDisposition from 'content-disposition'
import sharp from 'sharp'
import t from 'tap'
import documents from '../fixtures/documents.js'
import { bearer, listen, times, until } from '../support/app.js'
import { formOf, picture, send, startWithFiles, upload } from '../support/files.js'

const PAPERS = '/api/papers'

const { member, download, stored, app, logs } = await startWithFiles(t, {
  plugins: [multipart, compress, documents],
  requestTimeout: 1,
})

async function keep(field, bytes, name) {
  const { id } = await upload(member, PAPERS, field, bytes, name)
  return (await member.rest('POST', PAPERS, { [field]: id })).body[field]
}

/** What `work` gives, once it is known to have left nothing. */
async function leavingNothing(work) {
  const isWhole = (name) => name.length < 36
  const before = String((await stored()).filter(isWhole))
  const result = await work()
  await until(async () => String(await stored()) === before)
  return result
}

t.test('the bytes come back whole, in ranges, or not at all if the client has them', async (t) => {
  const bytes = randomBytes(2_000_000).fill(0, 0, 100)
  const { url, ...file } = await keep('scan', bytes, 'data.bin')
  t.match(file, { name: 'data.bin', type: 'application/octet-stream', size: bytes.length })
  const whole = await download(member, url, { 'accept-encoding': 'gzip' })
  t.ok(whole.rawPayload.equals(bytes))
  t.match(whole.headers, { 'content-length': '2000000', 'cache-control': 'private, no-cache' })
  const { etag } = whole.headers
  for (const [headers, status, from, to] of [
    [{ range: 'bytes=10-199' }, 206, 10, 200],
    [{ range: 'bytes=1999990-' }, 206, 1_999_990, 2_000_000],
    [{ range: 'bytes=-5', 'if-range': etag }, 206, 1_999_995, 2_000_000],
    [{ range: 'bytes=-3000000' }, 206, 0, 2_000_000],
    [{ range: 'bytes=1999999-5000000' }, 206, 1_999_999, 2_000_000],
    [{ range: 'bytes=0-0', 'if-range': '"other"' }, 200, 0, 2_000_000],
    [{ range: 'bytes=0-1,5-9' }, 200, 0, 2_000_000],
    [{ range: 'lines=1-2' }, 200, 0, 2_000_000],
    [{ 'if-none-match': `"x", W/${etag}` }, 304, 0, 0],
  ]) {
    const answer = await download(member, url, headers)
    t.strictSame(
      [
        answer.statusCode,
        answer.headers['content-range'],
        answer.rawPayload.equals(bytes.subarray(from, to)),
      ],
      [status, status === 206 ? `bytes ${from}-${to - 1}/2000000` : undefined, true],
      JSON.stringify(headers),
    )
  }
  t.match(await download(member, url, { range: 'bytes=2000000-' }), {
    statusCode: 416,
    headers: { 'content-range': 'bytes */2000000' },
  })
  const head = await download(member, url, {}, 'HEAD')
  t.strictSame([head.statusCode, String(head.headers['content-length']), head.body], [200, '2000000', ''])
  const empty = await download(member, (await keep('scan', '')).url)
  t.strictSame([empty.statusCode, empty.body], [200, ''])
})

t.test('a body is the file, whatever it is said to be', async (t) => {
  for (const type of ['application/json', 'application/x-www-form-urlencoded', 'text/plain', 'nonsense'])
    t.match(await send(member, PAPERS, { field: 'scan' }, '{ not JSON', { 'content-type': type }), {
      status: 201,
      body: { name: 'file', size: 10 },
    })
})

t.test('a file that a client has turned into JSON is refused', async (t) => {
  const post = (query, bytes, type = 'application/json') =>
    send(member, PAPERS, { field: 'scan', ...query }, bytes, { 'content-type': type })
  t.match(await leavingNothing(() => post({ name: 'a.pdf' }, '{"file":{}}')), {
    status: 415,
    body: { detail: /as JSON/ },
  })
  t.match((await post({ name: 'map.geojson' }, '{}')).body, { type: 'application/json' })
  t.match((await post({}, 'a,b', 'text/csv; charset=utf-8')).body, { type: 'text/csv' })
})

t.test('the test client sends and gives bytes as they are', async (t) => {
  const bytes = new Uint8Array([0, 255, 254, 128, 1])
  const { id } = (await member.rest('POST', `${PAPERS}/files?field=scan`, bytes)).body
  const { scan } = (await member.rest('POST', PAPERS, { scan: id })).body
  t.ok((await member.rest('GET', scan.url)).bytes.equals(bytes))
  t.equal((await member.rest('GET', (await keep('scan', '{ broken', 'a.json')).url)).body, '{ broken')
})

t.test('a form has exactly one file', async (t) => {
  const part = ['file', new File(['Grüße'], 'Grüße "1".txt')]
  const post = (form, query) => send(member, PAPERS, { field: 'parts', ...query }, ...form)
  const form = await formOf(['note', 'first'], part, ['note', 'last'])
  t.match((await post(form)).body, { name: 'Grüße "1".txt', type: 'text/plain', size: 7 })
  t.match((await post(form, { name: 'b.txt' })).body, { name: 'b.txt' })
  const refused = [
    [await formOf(['note', 'alone']), 400],
    [await formOf(part, part), 400],
    [[form[0].subarray(0, -130), form[1]], 400],
    [['--', { 'content-type': 'multipart/form-data' }], 400],
    [await formOf(['file', new File(['x'.repeat(1001)], 'large')]), 413],
    [await formOf(part, ['note', 'x'.repeat(100_000)]), 413],
  ]
  for (const [each, status] of refused) t.equal((await leavingNothing(() => post(each))).status, status)
})

t.test('a name is kept in any script, and is never a path', async (t) => {
  for (const [given, name = given] of [
    ['报告, 最终 "版".pdf'],
    ['résumé; 100%.txt'],
    ['😀 %41.txt'],
    ['../../etc/passwd', 'passwd'],
    ['C:\\Users\\me\\a.txt', 'a.txt'],
    ['a\r\nSet-Cookie: x=1', 'aSet-Cookie: x=1'],
    ['a\u202egpj.exe', 'agpj.exe'],
    ['..', 'file'],
  ]) {
    const file = await keep('scan', 'x', given)
    const header = (await download(member, file.url)).headers['content-disposition']
    t.strictSame([file.name, contentDisposition.parse(header).parameters.filename], [name, name])
    t.match(header, /^[ -~]+$/)
  }
  t.match(await send(member, PAPERS, { field: 'scan', name: 'x'.repeat(256) }), { status: 400 })
})

t.test('the bytes decide the type, and nothing runs as a page', async (t) => {
  const png = await picture(2, 2).png().toBuffer()
  for (const [bytes, name, type, disposition = 'attachment'] of [
    [png, 'a.html', 'image/png', 'inline'],
    ['<!DOCTYPE html><script>alert(1)</script>', 'a.png', 'text/html'],
    ['<?xml version="1.0"?><!-- <b> --><svg onload="alert(1)"/>', 'a.png', 'image/svg+xml'],
    ['<?xml version="1.0"?><list/>', 'a.png', 'application/xml'],
    ['alert(1)', 'a.js', 'text/plain'],
    ['GIF89a is how a picture starts', 'a.gif', 'text/plain'],
    ['BMW;3\r\nM\xfcller;4', 'cars.CSV', 'text/csv'],
    [Buffer.from('\ufeffa\tb', 'utf16le'), 'a.txt', 'text/plain'],
    ['%PDF-1.4\n1 0 obj', 'a', 'application/pdf'],
    ['\r\n%PDF-1.4\n\0', 'a', 'application/pdf'],
  ]) {
    const { headers } = await download(member, (await keep('scan', bytes, name)).url)
    t.match(headers, {
      'content-type': new RegExp(`^${type.replace('+', '.')}$`),
      'content-disposition': new RegExp(`^${disposition};`),
      'content-security-policy': /^default-src 'none'/,
      'x-content-type-options': 'nosniff',
    })
  }
  const disguised = () =>
    send(member, PAPERS, { field: 'photo', name: 'a.png' }, 'Text', { 'content-type': 'image/png' })
  t.match(await leavingNothing(disguised), { status: 415, body: { detail: /text\/plain.*image\/\*/ } })
})

t.test('an upload says what is wrong with it', async (t) => {
  for (const [query, bytes, headers, status] of [
    [{}, 'x', {}, 400],
    [{ field: 'isPublic' }, 'x', {}, 400],
    [{ field: 'parts', colour: 'red' }, 'x', {}, 400],
    [{ field: 'parts' }, 'x'.repeat(1001), {}, 413],
    [{ field: 'parts' }, 'x', { 'content-encoding': 'gzip' }, 415],
  ])
    t.equal((await leavingNothing(() => send(member, PAPERS, query, bytes, headers))).status, status)
  t.match(await send(member, PAPERS, { field: 'parts' }, 'x'.repeat(1000)), { status: 201 })
})

t.test('under an idempotency key, the bytes say whether it is a repeat', async (t) => {
  const post = (bytes, headers) =>
    send(member, PAPERS, { field: 'scan' }, bytes, { ...headers, 'idempotency-key': 'k' })
  const part = ['file', new File(['one'], 'a.txt')]
  const first = await post(...(await formOf(part)))
  const again = await leavingNothing(async () => post(...(await formOf(part))))
  t.strictSame([again.status, again.body, again.headers['idempotent-replayed']], [201, first.body, 'true'])
  t.equal(
    (await leavingNothing(async () => post(...(await formOf(['file', new File(['two'], 'a.txt')]))))).status,
    422,
  )
})

t.test('on a socket', async (t) => {
  const url = await listen(app)
  function begin(field) {
    const sending = request(`${url}${PAPERS}/files?field=${field}`, {
      method: 'POST',
      headers: bearer(member.token),
      agent: false,
    })
    const status = once(sending, 'response').then(
      ([response]) => response.resume().statusCode,
      () => 'cut',
    )
    sending.on('error', () => {}).write('x')
    return { sending, status }
  }
  const [slow, stalled, cut, endless] = [begin('scan'), begin('scan'), begin('scan'), begin('parts')]
  endless.sending.write(Buffer.alloc(500_000))
  // Three times the limit of an ordinary request.
  for (let n = 0; n < 30; n += 1)
    await sleep(100).then(() => [slow, cut].map(({ sending }) => sending.write('x')))
  cut.sending.destroy()
  slow.sending.end()
  t.strictSame(await Promise.all([slow, stalled, cut, endless].map(({ status }) => status)), [
    201,
    408,
    'cut',
    413,
  ])
  await until(async () => (await stored()).every((name) => name.length < 36))
  t.notOk(logs.some(({ status }) => status >= 500))
})

t.test('an image has its widths, upright and without its place', async (t) => {
  const exif = { IFD3: { GPSLatitudeRef: 'N', GPSLatitude: '51/1 30/1 0/1' } }
  const bytes = await picture(200, 100).withExif(exif).withMetadata({ orientation: 6 }).jpeg().toBuffer()
  const { id, url } = await keep('photo', bytes, 'a.jpg')
  const answers = await times(5, () => download(member, `${url}?width=20`))
  const { width, height, format, exif: kept } = await sharp(answers[4].rawPayload).metadata()
  t.strictSame([width, height, format, kept], [20, 40, 'jpeg', undefined])
  t.equal(
    (await sharp((await download(member, `${url}?width=400`)).rawPayload).metadata()).width,
    100,
    'never larger',
  )
  t.not(answers[0].headers.etag, (await download(member, url)).headers.etag)
  t.strictSame(
    (await stored()).filter((name) => name.startsWith(id)),
    [id, `${id}-w20`, `${id}-w400`],
  )
  t.match((await download(member, `${url}?width=21`)).json(), { status: 400, detail: /20, 400/ })

  for (const other of ['%PDF-1.4', '<svg/>', bytes.subarray(0, 40)])
    t.equal((await download(member, `${(await keep('photo', other)).url}?width=20`)).statusCode, 415)
  const huge = await picture(1, 1).png().toBuffer()
  for (const place of [16, 20]) huge.writeUInt32BE(9000, place)
  huge.writeUInt32BE(crc32(huge.subarray(12, 29)), 29)
  t.match(await leavingNothing(() => send(member, PAPERS, { field: 'photo' }, huge)), {
    status: 413,
    body: { detail: /80 million pixels/ },
  })
})
