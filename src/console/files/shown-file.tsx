import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { download } from '../api/download.js'
import { exchange, pastedToken } from '../api/http.js'
import { useAction } from '../api/use-action.js'
import { ProblemNote } from '../parts/problem-note.js'
import { isRecord } from '../typing/drafts.js'
import { localCopies, type Uploaded } from './upload.js'

export type FileField = Extract<Field, { kind: 'file' }>

const IMAGES = ['image/png', 'image/jpeg', 'image/gif', 'image/webp', 'image/avif']
const PREVIEW_WIDTH = 128
/** Of a field without widths, whose preview is the image itself. */
const PREVIEW_BYTES = 10_000_000

export const isFile = (value: unknown): value is Uploaded => isRecord(value) && typeof value.name === 'string'

/** For an earlier version, whose files can be downloaded only once it is restored. */
export function withoutLinks(field: Field, value: unknown): unknown {
  if (field.kind === 'list' && Array.isArray(value))
    return value.map((item) => withoutLinks(field.item, item))
  return field.kind === 'file' && isFile(value) ? { ...value, url: undefined } : value
}

export function sizeInWords(bytes: number): string {
  const step = Math.min(Math.floor(Math.log10(bytes || 1) / 3), 3)
  return `${String(Number((bytes / 1000 ** step).toPrecision(3)))} ${['bytes', 'kB', 'MB', 'GB'][step] ?? ''}`
}

function previewUrl({ widths = [] }: FileField, { url, size }: Uploaded): string | undefined {
  const sorted = widths.toSorted((left, right) => left - right)
  const width = sorted.find((each) => each >= PREVIEW_WIDTH) ?? sorted.at(-1)
  if (width === undefined) return size <= PREVIEW_BYTES ? url : undefined
  return url && `${url}?width=${String(width)}`
}

/** An image element cannot send a pasted token, so then the page fetches the bytes. */
function usePreview(field: FileField, file: Uploaded): string | undefined {
  const [made, setMade] = useState<string>()
  const [isImage, url] = [IMAGES.includes(file.type), previewUrl(field, file)]
  const isDirect = url !== undefined && !pastedToken.get()
  useEffect(() => {
    if (!isImage || isDirect) return undefined
    const bytes = async (): Promise<Blob | undefined> =>
      url ? (await exchange('GET', url)).blob() : localCopies.get(file.id)
    // With the service's type, since the browser's is by the name, and opened as SVG it could run.
    const href = bytes().then(
      (blob) => blob && URL.createObjectURL(blob.slice(0, blob.size, file.type)),
      () => undefined,
    )
    void href.then(setMade)
    return () => void href.then((each) => each && URL.revokeObjectURL(each))
  }, [file.id, url])
  return isImage ? (isDirect ? url : made) : undefined
}

export function ShownFile({
  field,
  file,
  isBrief,
}: {
  field: FileField
  file: Uploaded
  isBrief?: boolean
}): VNode {
  const { name, size, url } = file
  const [preview, { problem, run }] = [usePreview(field, file), useAction()]
  const [broken, setBroken] = useState<string>()
  const fetchWithToken = (event: Event): void => {
    if (!url || !pastedToken.get()) return
    event.preventDefault()
    run(() => download(url, name))
  }
  const text = <bdi>{name}</bdi>
  return (
    <span class={`file${isBrief ? ' brief' : ''}`}>
      {preview && preview !== broken && (
        <img src={preview} alt="" loading="lazy" onError={() => setBroken(preview)} />
      )}
      <span>
        {url ? (
          <a href={url} target="_blank" onClick={fetchWithToken}>
            {text}
          </a>
        ) : (
          text
        )}{' '}
        {!isBrief && <span class="muted small">{sizeInWords(size)}</span>}
        <ProblemNote problem={problem} />
      </span>
    </span>
  )
}
