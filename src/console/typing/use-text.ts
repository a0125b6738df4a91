import { useLayoutEffect, useState } from 'preact/hooks'
import { follow, settle } from './model.js'

export interface Spelling {
  read: (typed: string) => string
  spell: (value: string) => string
}

export const TRIMMED: Spelling = { read: (typed) => typed.trim(), spell: (value) => value }

/** The text of an input that stands for `value`. `onChange` gets the new value, at once or after a pause in typing. */
export function useText(
  value: string,
  onChange: (value: string) => void,
  { read, spell }: Spelling,
  pauseMs = 0,
): [string, (typed: string, isWhole?: boolean) => void] {
  const [held] = useState(() => ({ text: { typed: spell(value), value }, onChange, timer: 0 }))
  const [, show] = useState(held.text)
  const text = follow(held.text, value, spell)
  if (text !== held.text) clearTimeout(held.timer)
  Object.assign(held, { text, onChange })
  useLayoutEffect(() => () => clearTimeout(held.timer), [])

  function tell(): void {
    const last = held.text.value
    held.text = settle(held.text, read)
    if (held.text.value !== last) held.onChange(held.text.value)
  }
  function type(typed: string, isWhole = true): void {
    show((held.text = { ...held.text, typed }))
    clearTimeout(held.timer)
    if (!isWhole) return
    if (pauseMs > 0) held.timer = setTimeout(tell, pauseMs)
    else tell()
  }
  return [text.typed, type]
}
