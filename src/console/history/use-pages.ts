import { useState } from 'preact/hooks'
import { bodyOf, exchange } from '../api/http.js'
import { type Loaded, useLoad } from '../api/use-load.js'

/** A list that grows by a page at a time. All of it is read again when `key` changes. */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the caller knows what the route gives
export function usePages<Item>(
  url: string,
  key = '',
): Loaded<{ items: Item[]; next?: string }> & { more: () => void } {
  const [count, setCount] = useState(1)
  const load = useLoad(`${key} ${count}`, async () => {
    const items: Item[] = []
    let next: string | undefined = url
    for (let page = 0; page < count && next; page += 1) {
      const response = await exchange('GET', next)
      items.push(...(await bodyOf<Item[]>(response)))
      next = /<(.*)>/.exec(response.headers.get('link') ?? '')?.[1]
    }
    return { items, next }
  })
  return { ...load, more: () => setCount(count + 1) }
}
