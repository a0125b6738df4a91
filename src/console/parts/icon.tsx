import type { VNode } from 'preact'

const PATHS = {
  menu: 'M2 4h12M2 8h12M2 12h12',
  close: 'M4 4l8 8M12 4l-8 8',
  plus: 'M8 3v10M3 8h10',
  left: 'M10 3.5L5.5 8l4.5 4.5',
  right: 'M6 3.5L10.5 8L6 12.5',
  up: 'M8 13V3M4 7l4-4l4 4',
  down: 'M8 3v10M4 9l4 4l4-4',
  sortable: 'M5 6l3-3l3 3M5 10l3 3l3-3',
  outward: 'M5 11l6-6M6 5h5v5',
}

export const Icon = ({ name }: { name: keyof typeof PATHS }): VNode => (
  <svg class="glyph" viewBox="0 0 16 16" aria-hidden="true">
    <path d={PATHS[name]} />
  </svg>
)
