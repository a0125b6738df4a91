import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { go, requestUrl } from '../shell/router.js'

const REQUEST_ID = /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/i

/** Takes an id by itself, or a whole error that has one in it. */
export function Lookup(): VNode {
  const [text, setText] = useState('')
  function submit(event: Event): void {
    event.preventDefault()
    const id = REQUEST_ID.exec(/req_id\W+(.{36})/.exec(text)?.[1] ?? text)?.[0] ?? text.trim().slice(0, 100)
    if (/\w/.test(id)) go(requestUrl(id))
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
