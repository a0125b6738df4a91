import { signal } from '@preact/signals'
import type { VNode } from 'preact'

const SHOWN_MS = 3500

const message = signal('')
let timer: number | undefined

/** Says for a moment that something has worked. A failure stays on the page instead. */
export function announce(text: string): void {
  message.value = text
  clearTimeout(timer)
  timer = setTimeout(() => (message.value = ''), SHOWN_MS)
}

/** So that the last success does not stand beside the next failure. */
export const hush = (): void => void (message.value = '')

export const Toast = (): VNode => (
  <div class="toast" role="status">
    {message.value && <p>{message.value}</p>}
  </div>
)
