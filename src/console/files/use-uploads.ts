import { useEffect, useState } from 'preact/hooks'
import { asProblem, Problem } from '../api/problem.js'
import { announce } from '../parts/toast.js'
import { type FileField, sizeInWords } from './shown-file.js'
import { upload, type Uploaded } from './upload.js'

/** A file on its way, or one that has failed. */
export interface Transfer {
  file: File
  share: number
  problem?: Problem
  stop: AbortController
}

export interface Uploads {
  transfers: Transfer[]
  add: (files: File[]) => void
  drop: (transfer: Transfer) => void
}

/** One at a time, so that they keep their order. `onUploaded` is that of the latest render. */
export function useUploads(field: FileField, onUploaded: (file: Uploaded) => void): Uploads {
  const [held] = useState(() => ({ transfers: new Set<Transfer>(), last: Promise.resolve(), onUploaded }))
  const [, show] = useState({})
  held.onUploaded = onUploaded
  function drop(transfer: Transfer): void {
    transfer.stop.abort()
    held.transfers.delete(transfer)
    show({})
  }
  useEffect(() => {
    const running = (): Transfer[] => [...held.transfers].filter(({ problem }) => !problem)
    const askFirst = (event: Event): void => (running().length > 0 ? event.preventDefault() : undefined)
    addEventListener('beforeunload', askFirst)
    return () => {
      removeEventListener('beforeunload', askFirst)
      const names = running().map(({ file }) => file.name)
      if (names.length > 0) announce(`Not uploaded, as you left the form: ${names.join(', ')}`)
      for (const { stop } of running()) stop.abort()
    }
  }, [])

  async function send(transfer: Transfer): Promise<void> {
    const onProgress = (share: number): void => {
      transfer.share = share
      show({})
    }
    try {
      if (transfer.file.size > field.maxBytes)
        throw new Problem({ detail: `It is too large. The limit is ${sizeInWords(field.maxBytes)}` })
      const file = await upload(
        field.upload ?? '',
        field.name,
        transfer.file,
        onProgress,
        transfer.stop.signal,
      )
      held.onUploaded(file)
      held.transfers.delete(transfer)
    } catch (thrown) {
      transfer.problem = asProblem(thrown)
    }
    show({})
  }
  function add(files: File[]): void {
    for (const file of files) {
      const transfer = { file, share: 0, stop: new AbortController() }
      held.transfers.add(transfer)
      held.last = held.last.then(() => send(transfer))
    }
    show({})
  }
  return { transfers: [...held.transfers], add, drop }
}
