import type { VNode } from 'preact'

const day = { day: 'numeric', month: 'short' } as const
const clock = { hour: 'numeric', minute: '2-digit' } as const

const FORMATS = {
  clock: new Intl.DateTimeFormat(undefined, clock),
  second: new Intl.DateTimeFormat(undefined, { ...clock, second: '2-digit' }),
  thisYear: new Intl.DateTimeFormat(undefined, { ...day, ...clock }),
  whole: new Intl.DateTimeFormat(undefined, { ...day, ...clock, year: 'numeric' }),
}

export const clockTime = (time: number): string => FORMATS.clock.format(time)

/** In the browser's zone. */
export function Time({ value, withSeconds }: { value: string | number; withSeconds?: boolean }): VNode {
  const date = new Date(value)
  if (Number.isNaN(date.getTime())) return <>{value}</>
  const now = new Date()
  const isToday = date.toDateString() === now.toDateString()
  const format =
    withSeconds && isToday ? 'second' : date.getFullYear() === now.getFullYear() ? 'thisYear' : 'whole'
  return (
    <time dateTime={date.toISOString()} title={date.toISOString()}>
      {FORMATS[format].format(date)}
    </time>
  )
}
