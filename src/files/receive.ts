// From a request's body to a spooled file.
import { type Readable, Transform } from 'node:stream'
import type { IncomingHttpHeaders } from 'node:http'
import { errors } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import { discard, spool, type Spooled } from './stores/spool.js'

/** For a form's boundaries and other parts. */
const FORM_BYTES = 2 ** 16

export interface Body {
  bytes: Readable
  headers: IncomingHttpHeaders
}

export interface Terms {
  folder: string
  maxBytes: number
  /** For how long nothing may arrive. */
  idleMs: number
}

export type Received = Spooled & { name?: string }

const isForm = (headers: IncomingHttpHeaders): boolean =>
  headers['content-type']?.toLowerCase().startsWith('multipart/form-data') === true

const tooLarge = (maxBytes: number): Fault =>
  new Fault(
    errors.payloadTooLarge({
      why: "the file passes the field's maxBytes",
      advice: `This field takes files of up to ${maxBytes.toLocaleString('en')} bytes`,
    }),
  )

/** The most that the file can weigh. It throws for what the headers already rule out. */
export function expectedBytes({ headers }: Body, maxBytes: number): number {
  if ((headers['content-encoding'] ?? 'identity').toLowerCase() !== 'identity')
    throw new Fault(errors.unsupportedMediaType({ reason: 'Send the file without Content-Encoding' }))
  const length = Number(headers['content-length'] ?? maxBytes)
  if (length > maxBytes + (isForm(headers) ? FORM_BYTES : 0)) throw tooLarge(maxBytes)
  return Math.min(length, maxBytes)
}

function upTo(most: number, maxBytes: number, onPiece?: () => void): Transform {
  let size = 0
  const limited = new Transform({
    transform(piece: Buffer, _encoding, next) {
      onPiece?.()
      next((size += piece.length) > most ? tooLarge(maxBytes) : null, piece)
    },
  })
  // It may fail before anyone reads it, and its reader is told then.
  return limited.on('error', () => undefined)
}

const badForm = (cause?: unknown): Fault =>
  cause instanceof Fault
    ? cause
    : new Fault(errors.badRequest({ reason: 'Send a whole form with exactly one file in it', cause }))

async function fromForm(form: Readable, { headers }: Body, { folder, maxBytes }: Terms): Promise<Received> {
  const { Busboy } = await import('@fastify/busboy')
  const [file, names] = [upTo(maxBytes, maxBytes), new Array<string | undefined>()]
  const parsing = new Promise<void>((resolve, reject) => {
    const parser = new Busboy({ headers: { ...headers, 'content-type': String(headers['content-type']) } })
    parser.on('file', (_field, part, name?: string) => {
      // The file ends with the form, so that a fault after its part still counts.
      if (names.push(name) === 1) part.on('error', reject).pipe(file, { end: false })
      else reject(badForm())
    })
    parser.on('finish', () => (names.length === 1 ? resolve() : reject(badForm()))).on('error', reject)
    if (form.errored) reject(form.errored)
    form.on('error', reject).pipe(parser)
  })
  parsing.then(
    () => file.end(),
    (cause: unknown) => file.destroy(badForm(cause)),
  )
  // That is how browsers write a quote there.
  return { ...(await spool(folder, file)), name: names[0]?.replaceAll('%22', '"') }
}

/** It leaves the request open, so that a refusal can still be sent. */
export async function receive(body: Body, terms: Terms): Promise<Received> {
  const [{ bytes, headers }, { folder, maxBytes, idleMs }] = [body, terms]
  const watched = upTo(maxBytes + (isForm(headers) ? FORM_BYTES : 0), maxBytes, () => timer.refresh())
  const stalled = (): void => {
    // Then it is the disk that is slow, and not the client.
    if (bytes.readableEnded || watched.writableNeedDrain) timer.refresh()
    else watched.destroy(new Fault(errors.requestTimeout({ why: 'the upload stood still' })))
  }
  const timer = setTimeout(stalled, idleMs)
  const brokeOff = (): void => {
    if (!bytes.readableEnded)
      watched.destroy(new Fault(errors.badRequest({ reason: 'The request broke off' })))
  }
  if (bytes.destroyed) brokeOff()
  bytes.on('error', brokeOff).on('close', brokeOff).pipe(watched)
  try {
    const received = await (isForm(headers) ? fromForm(watched, body, terms) : spool(folder, watched))
    if (isForm(headers) || received.size > 0 || 'content-length' in headers || 'transfer-encoding' in headers)
      return received
    await discard(received)
    throw new Fault(errors.badRequest({ reason: 'Send the file as the body, or as one part of a form' }))
  } finally {
    clearTimeout(timer)
    // A client that is still sending hears the answer only if the rest is read.
    bytes.unpipe(watched).resume()
  }
}
