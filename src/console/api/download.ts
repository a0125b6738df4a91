import { brokenOff, exchange } from './http.js'

const BLOB_LIFE_MS = 60_000

/** The page fetches it, since the browser's own download would tell the page of no failure. */
export async function download(url: string, name: string): Promise<void> {
  const response = await exchange('GET', url)
  const blob = await response.blob().catch(() => {
    throw brokenOff(response)
  })
  const href = URL.createObjectURL(blob)
  Object.assign(document.createElement('a'), { href, download: name }).click()
  setTimeout(() => URL.revokeObjectURL(href), BLOB_LIFE_MS)
}
