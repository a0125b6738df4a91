import type { Where } from '../definition/access.js'

// What is stored must not depend on a dictionary, which changes with Node's version. So text without spaces is
// indexed by its pairs of characters, and only a search is split into words.

// Accents, and the vowel marks of Hebrew and Arabic. Other scripts' marks tell words apart.
const ACCENTS =
  /[\u0300-\u036f]|[\u1ab0-\u1aff]|[\u1dc0-\u1dff]|(?=\p{Mn})[\u0591-\u05c7]|[\u064b-\u065f]|\u0670|\u0640|\p{Default_Ignorable_Code_Point}/gu

const PLAIN_LETTERS: Record<string, string> = {
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ħ: 'h',
  æ: 'ae',
  œ: 'oe',
  ς: 'σ',
  ß: 'ss',
}

// Korean has spaces, but joins compounds and endings to its words.
const UNSPACED = String.raw`\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{sc=Hangul}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}\p{sc=Tibetan}`
const LETTER = String.raw`[\p{L}\p{N}\p{M}]`
const RUNS = new RegExp(
  String.raw`((?:(?=[${UNSPACED}])${LETTER})+)|(?:(?![${UNSPACED}])${LETTER})+|\p{Extended_Pictographic}`,
  'gu',
)

const MIN_PREFIX_LETTERS = 3

/** The text without letter case or accents. */
export function fold(text: string): string {
  if (/^[\t\n\r -~]*$/.test(text)) return text.toLowerCase()
  // A zero-width space parts words, unlike the other invisible characters.
  const plain = text
    .replaceAll('\u200b', ' ')
    .normalize('NFKD')
    .toUpperCase()
    .toLowerCase()
    .replace(ACCENTS, '')
  return plain.replace(/[øłđħæœςß]/g, (letter) => PLAIN_LETTERS[letter] ?? letter).normalize()
}

export interface Run {
  text: string
  /** In a script that is written without spaces, so it may be many words. */
  isUnspaced: boolean
}

const runsIn = (text: string): Run[] =>
  Array.from(fold(text).matchAll(RUNS), ([run, unspaced]) => ({
    text: run,
    isUnspaced: unspaced !== undefined,
  }))

export interface Word extends Run {
  isPrefix: boolean
}

let segmenter: Intl.Segmenter | undefined

function splitUnspaced({ text, isUnspaced }: Run): Run[] {
  if (!isUnspaced) return [{ text, isUnspaced }]
  segmenter ??= new Intl.Segmenter('und', { granularity: 'word' })
  return Array.from(segmenter.segment(text), ({ segment }) => ({ text: segment, isUnspaced }))
}

export function wordsOfSearch(search: string): Word[] {
  const runs = runsIn(search).flatMap(splitUnspaced)
  return runs.map((run, index) => ({
    ...run,
    isPrefix: index === runs.length - 1 && Array.from(run.text).length >= MIN_PREFIX_LETTERS,
  }))
}

export const occursIn = (runs: Run[], { text, isUnspaced, isPrefix }: Word): boolean =>
  runs.some((run) =>
    isUnspaced ? run.text.includes(text) : isPrefix ? run.text.startsWith(text) : run.text === text,
  )

/** Each character with the next one. The last stands alone, so that every character starts a pair. */
export function pairsIn(text: string): string[] {
  const characters = Array.from(text)
  return characters.map((character, index) => character + (characters[index + 1] ?? ''))
}

/** A record's searchable text. A list of strings counts as its items. */
export const runsOfRecord = (fields: readonly string[], record: Where): Run[] =>
  fields.flatMap((field) =>
    [record[field]].flat().flatMap((text) => (typeof text === 'string' ? runsIn(text) : [])),
  )
