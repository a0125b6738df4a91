const DAY_MS = 86_400_000

const formatIn = (timeZone: string): Intl.DateTimeFormat =>
  new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' })

export function isTimeZone(name: unknown): name is string {
  try {
    return typeof name === 'string' && Boolean(formatIn(name))
  } catch {
    return false
  }
}

/** Gives an instant's day, as in 2024-03-31. Intl is slow, so it is asked once a day, but for a day on which the clocks change. */
export function dayIn(timeZone?: string): (time: number) => string {
  const format = timeZone === undefined ? undefined : formatIn(timeZone)
  const offsetAt = (time: number): number => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT([-+\u2212])(\d+):(\d+)(?::(\d+))?/.exec(format?.format(time) ?? '') ?? []
    return (sign === '+' ? 1000 : -1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
  }
  const offsetOn = remembered((day) => offsetAt(day * DAY_MS))
  const textOf = remembered((day) => new Date(day * DAY_MS).toISOString().slice(0, -14))
  return (time) => {
    const day = Math.floor(time / DAY_MS)
    const offset = offsetOn(day) === offsetOn(day + 1) ? offsetOn(day) : offsetAt(time)
    return textOf(Math.floor((time + offset) / DAY_MS))
  }
}

function remembered<Value>(make: (day: number) => Value): (day: number) => Value {
  const known = new Map<number, Value>()
  return (day) => {
    const value = known.get(day) ?? make(day)
    known.set(day, value)
    return value
  }
}
