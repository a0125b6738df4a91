import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { get, OWN } from '../api/http.js'
import { go, requestUrl } from '../shell/router.js'
import { requestIdsIn } from './request-ids.js'

const MAX_TRIES = 10

/** Of several, the first that has a line. */
async function likeliest(ids: string[]): Promise<string | undefined> {
  for (const id of ids.length > 1 ? ids.slice(0, MAX_TRIES) : [])
    if (await get(`${OWN}/data/requests/${id}`).catch(() => undefined)) return id
  return ids[0]
}

/** Takes an id by itself, or a whole error that has one in it. */
export function Lookup(): VNode {
  const [text, setText] = useState('')
  function submit(event: Event): void {
    event.preventDefault()
    void likeliest(requestIdsIn(text)).then((id = text.trim().slice(0, 100)) => {
      if (/\w/.test(id)) go(requestUrl(id))
    })
  }
  return (
    <form class="toolbar" role="search" onSubmit={submit}>
      <div class="line">
        <input
          type="search"
          aria-label="Request id"
          placeholder="Paste a request id, or an error that has one"
          spellcheck={false}
          value={text}
          onInput={({ currentTarget }) => setText(currentTarget.value)}
        />
        <button class="solid">Find</button>
      </div>
    </form>
  )
}
