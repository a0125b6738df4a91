// Images at the declared widths. Each is made at its first download, and kept beside the file.
import { buffer } from 'node:stream/consumers'
import type Sharp from 'sharp'
import { errors } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import { KeyedLock } from '../core/helpers/keyed-lock.js'
import { LOST_RACE, retryLostRaces } from '../core/helpers/retry.js'
import type { StoredFile } from '../core/kinds/file.js'
import { type Store, update } from '../db/store/store.js'
import { SHOWN_IMAGES } from './media-types.js'
import { getUpload, keyOf, Upload } from './rows.js'
import type { FileStore } from './stores/file-store.js'
import { discard, spool } from './stores/spool.js'

const MAX_PIXELS = 80_000_000
/** WebP has no more. */
const MAX_HEIGHT = 16_383

export const loadSharp = async (): Promise<typeof Sharp> => (await import('sharp')).default

/** Not SVG, which can name other files, nor the many rare formats that sharp would read. */
export const canResize = (type: string): boolean => SHOWN_IMAGES.includes(type) || type === 'image/tiff'

const formatOf = (type: string): 'jpeg' | 'png' | 'webp' =>
  type === 'image/jpeg' ? 'jpeg' : type === 'image/png' ? 'png' : 'webp'

export const resizedType = (type: string): string => `image/${formatOf(type)}`

const unreadable = (cause: unknown): never => {
  throw new Fault(
    errors.unsupportedMediaType({ reason: 'This image is damaged, and cannot be resized', cause }),
  )
}

/** It reads only the header. One that is damaged passes, and fails when it is resized. */
export async function refuseTooManyPixels(image: string | Buffer): Promise<void> {
  const sharp = await loadSharp()
  const { width, height } = await sharp(image, { limitInputPixels: false })
    .metadata()
    .catch(() => ({ width: 0, height: 0 }))
  if (width * height <= MAX_PIXELS) return
  const advice = `An image has at most ${MAX_PIXELS / 1e6} million pixels`
  throw new Fault(errors.payloadTooLarge({ why: `the image is ${width} by ${height}`, advice }))
}

async function resize(original: Buffer, type: string, width: number): Promise<Buffer> {
  await refuseTooManyPixels(original)
  const sharp = await loadSharp()
  // sharp leaves out all metadata unless it is asked to keep it.
  return sharp(original, { limitInputPixels: MAX_PIXELS, failOn: 'error' })
    .rotate()
    .resize({ width, height: MAX_HEIGHT, fit: 'inside', withoutEnlargement: true })
    .toFormat(formatOf(type))
    .toBuffer()
    .catch(unreadable)
}

export class Images {
  readonly #making = new Map<string, Promise<number | undefined>>()
  /** Two at a time, as each holds a whole image. */
  readonly #turns = new KeyedLock()
  #count = 0

  constructor(
    private readonly files: FileStore,
    private readonly store: Store,
  ) {}

  /** The size of the image at that width, once it is stored. Nothing if the file has gone. */
  ensure(file: StoredFile, width: number): Promise<number | undefined> {
    const key = keyOf(file.id, width)
    const make = async (): Promise<number | undefined> =>
      (await this.files.sizeOf(key)) ??
      this.#turns.run(String((this.#count += 1) % 2), () => this.#make(file, width))
    const making = this.#making.get(key) ?? make().finally(() => this.#making.delete(key))
    this.#making.set(key, making)
    return making
  }

  async #make({ id, type }: StoredFile, width: number): Promise<number | undefined> {
    const { files, store } = this
    const original = await files.read(id)
    const image = original && (await resize(await buffer(original), type, width))
    // Noted first, so that it goes with its file whenever this process ends.
    if (!image || !(await this.#note(id, width))) return undefined
    const spooled = await spool(files.spool, [image])
    await files.put(keyOf(id, width), spooled).finally(() => discard(spooled))
    if (await getUpload(store, id)) return image.length
    await files.remove(keyOf(id, width))
    return undefined
  }

  #note(id: string, width: number): Promise<boolean> {
    return retryLostRaces(async () => {
      const row = await getUpload(this.store, id)
      if (!row || row.widths.includes(width)) return row !== undefined
      return (await this.store.write([update(Upload, row, { widths: [...row.widths, width] })])) || LOST_RACE
    })
  }
}
