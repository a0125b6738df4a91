import type { Field } from '../../../routes/console/contract.js'
import { exchange, send, type Transport } from '../api/http.js'
import { type Draft, itemsOf } from '../typing/drafts.js'

export interface Uploaded {
  id: string
  name: string
  type: string
  size: number
  /** Once a record has it. */
  url?: string
}

/** What this page has uploaded, by id, since a file has no URL until it is saved. */
export const localCopies = new Map<string, Blob>()

/** `fetch` tells nothing of an upload's progress. */
const withProgress =
  (onProgress: (share: number) => void, signal: AbortSignal): Transport =>
  (url, { method, headers, body }) =>
    new Promise((resolve, reject) => {
      const request = new XMLHttpRequest()
      request.open(method, url)
      for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value)
      request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / (total || 1))
      request.onerror = request.onabort = () => reject(new Error('The upload broke off'))
      request.onload = () => {
        const id = request.getResponseHeader('x-request-id')
        resolve(
          new Response(request.responseText, {
            status: request.status,
            headers: id ? { 'x-request-id': id } : {},
          }),
        )
      }
      signal.addEventListener('abort', () => request.abort())
      request.send(body)
    })

export async function upload(
  url: string,
  field: string,
  file: File,
  onProgress: (share: number) => void,
  signal: AbortSignal,
): Promise<Uploaded> {
  signal.throwIfAborted()
  const query = new URLSearchParams({ field, name: file.name })
  const headers = { 'content-type': 'application/octet-stream' }
  const response = await exchange('POST', `${url}?${query}`, file, headers, withProgress(onProgress, signal))
  // JSON has no type.
  const uploaded = (await response.json()) as Uploaded
  localCopies.set(uploaded.id, file)
  return uploaded
}

/** Deletes those of the files that no record has. They would go within a day, and count toward the user's limit until then. */
export function withdraw(field: Field, draft: Draft): void {
  if (field.kind === 'list') for (const item of itemsOf(draft)) withdraw(field.item, item)
  if (field.kind !== 'file' || typeof draft !== 'string') return
  // A file's draft is its JSON.
  const { id, url } = JSON.parse(draft) as Uploaded
  if (!url) send('DELETE', `${field.upload ?? ''}?id=${id}`).catch(() => undefined)
}
