import type { VNode } from 'preact'
import { clockTime } from '../parts/time.js'

const HEIGHT = 100

export interface Series {
  name: string
  tone: 'main' | 'faint' | 'warn' | 'bad'
  values: number[]
}

interface ChartProps {
  title: string
  /** The figure that matters most, and what it is. */
  headline: [string, string]
  times: number[]
  series: Series[]
  /** Each series stands on the one before it. Otherwise it is drawn in front of it. */
  isStacked?: boolean
  format: (value: number) => string
}

/** 1, 2 or 5 times a power of ten. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)))
  return power * ([1, 2, 5].find((step) => step * power >= value) ?? 10)
}

/** A bar for each minute. */
export function Chart({ title, headline, times, series, isStacked, format }: ChartProps): VNode {
  const columns = times.map((time, place) => {
    let base = 0
    const bars = series.map(({ name, tone, values }) => {
      const value = values[place] ?? 0
      const top = isStacked ? (base += value) : value
      return { name, tone, value, top }
    })
    return { time, bars }
  })
  const peak = Math.max(...columns.flatMap(({ bars }) => bars.map(({ top }) => top)))
  const limit = roundUp(peak)
  const scaled = (value: number): number => (value === 0 ? 0 : Math.max((value / limit) * HEIGHT, 1.5))
  return (
    <figure class="card padded chart">
      <figcaption>
        <h2>{title}</h2>
        <p>
          <strong>{headline[0]}</strong> <span class="muted small">{headline[1]}</span>
        </p>
      </figcaption>
      <span class="muted small">{format(limit)}</span>
      <svg
        viewBox={`0 0 ${times.length} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title} in each minute of the last hour. The highest is ${format(peak)}.`}
      >
        {columns.map(({ time, bars }, place) => (
          <g key={time}>
            <title>
              {[clockTime(time), ...bars.map(({ name, value }) => `${name}: ${format(value)}`)].join('\n')}
            </title>
            <rect class="hover" x={place} width={1} height={HEIGHT} />
            {bars.map(({ tone, value, top }) => (
              <rect
                key={tone}
                class={tone}
                x={place + 0.12}
                width={0.76}
                y={HEIGHT - scaled(top)}
                height={scaled(value)}
              />
            ))}
          </g>
        ))}
      </svg>
      <p class="axis muted small">
        <span>{clockTime(times[0] ?? 0)}</span>
        <span>Now</span>
      </p>
      <p class="legend small">
        {series.map(({ name, tone }) => (
          <span key={name} class={tone}>
            {name}
          </span>
        ))}
      </p>
    </figure>
  )
}
