import { type Draft, itemsOf, membersOf } from './drafts.js'

export const sameDraft = (left: Draft, right: Draft): boolean =>
  JSON.stringify(left) === JSON.stringify(right)

const isObjectDraft = (draft: Draft): boolean => draft === membersOf(draft)

/** Each of `taken` removes one item that equals it. */
const without = (items: Draft[], taken: Draft[]): Draft[] =>
  taken.reduce((rest: Draft[], gone) => {
    const place = rest.findIndex((item) => sameDraft(item, gone))
    return place < 0 ? rest : rest.toSpliced(place, 1)
  }, items)

function joined(from: Draft[], mine: Draft[], theirs: Draft[]): Draft[] {
  const removed = without(without(from, mine), without(from, theirs))
  return [...without(theirs, removed), ...without(without(mine, from), without(theirs, from))]
}

/** What `from` has become by both changes. Where they differ on one value, `mine` holds. */
export function merged(
  from: Draft,
  mine: Draft,
  theirs: Draft,
  joinsLists = false,
): { draft: Draft; clashes: boolean } {
  if (sameDraft(from, mine)) return { draft: theirs, clashes: false }
  if (sameDraft(from, theirs)) return { draft: mine, clashes: false }
  if (joinsLists && Array.isArray(mine) && Array.isArray(theirs))
    return { draft: joined(itemsOf(from), mine, theirs), clashes: false }
  if (![from, mine, theirs].every(isObjectDraft)) return { draft: mine, clashes: !sameDraft(mine, theirs) }
  const members = Object.keys({ ...membersOf(theirs), ...membersOf(mine) }).map((name) => {
    const of = (draft: Draft): Draft => membersOf(draft)[name] ?? null
    return { name, ...merged(of(from), of(mine), of(theirs), joinsLists) }
  })
  return {
    draft: Object.fromEntries(members.map(({ name, draft }) => [name, draft])),
    clashes: members.some(({ clashes }) => clashes),
  }
}
