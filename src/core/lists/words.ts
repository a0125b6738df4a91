import type { Where } from '../definition/access.js'
import { fold } from './fold.js'

// What is stored must not depend on a dictionary, which changes with Node's version. So text without spaces is
// indexed by its pairs of characters, and only a search is split into words.

// Korean has spaces, but joins compounds and endings to its words.
const UNSPACED = String.raw`\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{sc=Hangul}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}\p{sc=Tibetan}`
const LETTER = String.raw`[\p{L}\p{N}\p{M}]`
const IS_LETTER = new RegExp(`^${LETTER}`, 'u')
const RUNS = new RegExp(
  String.raw`((?:(?=[${UNSPACED}])${LETTER})+)|(?:(?![${UNSPACED}])${LETTER})+|\p{Extended_Pictographic}`,
  'gu',
)

/** Stands among a list's searched fields. Raise it with any change to the stored words, and a start rebuilds them. */
export const WORDS_VERSION = '_words2'

// Some are letters to Unicode, and folding would make a space of others.
const APOSTROPHES = /[`\u00b4\u02b9\u02bb-\u02bf\u2018\u2019\u2032]/g

/** What one keyboard has in place of another's letter. A Hebrew letter has a second form for the end of a word. */
const SAME_LETTERS: Record<string, string> = {
  ...{ '\u064a': '\u06cc', '\u0649': '\u06cc', '\u0643': '\u06a9', '\u0671': '\u0627' },
  ...{ '\u0629': '\u0647', '\u06c1': '\u0647', '\u06be': '\u0647', '\u06d5': '\u0647' },
  ...{ '\u05da': '\u05db', '\u05dd': '\u05de', '\u05df': '\u05e0', '\u05e3': '\u05e4', '\u05e5': '\u05e6' },
  ...{ ð: 'd', þ: 'th' },
}

const TWO_WAYS = new RegExp(`[${Object.keys(SAME_LETTERS).join('')}]`, 'g')

/** How a keyboard without these letters spells them, besides leaving their marks out. */
const DIGRAPHS: Record<string, string> = { ä: 'ae', ö: 'oe', ü: 'ue', å: 'aa', ø: 'oe' }

const isAscii = (text: string): boolean => /^[\t\n\r -~]*$/.test(text)

/** The text as a search compares it. */
export function plainText(text: string): string {
  const straight = text.replace(APOSTROPHES, "'")
  if (isAscii(straight)) return straight.toLowerCase()
  return fold(straight)
    .replace(TWO_WAYS, (letter) => SAME_LETTERS[letter] ?? letter)
    .replace(/[\u0660-\u0669\u06f0-\u06f9]/g, (digit) => String(digit.charCodeAt(0) % 16))
}

function spellingsOf(text: string): string[] {
  if (isAscii(text)) return [text]
  const lower = text.normalize().toLowerCase()
  const spelledOut = lower.replace(/[äöüåø]/g, (letter) => DIGRAPHS[letter] ?? letter)
  return spelledOut === lower ? [text] : [text, spelledOut]
}

export interface Run {
  text: string
  /** In a script that is written without spaces, so it may be many words. */
  isUnspaced: boolean
}

/** The runs of letters. Those that only signs part, as in "e-mail", are one group. */
function groupsIn(text: string): Run[][] {
  // Persian writes a non-joiner where others type a space, or nothing.
  const plain = plainText(text.replaceAll('\u200c', '-'))
  const groups: Run[][] = []
  let joinsAt: number | undefined
  for (const { 0: run, 1: unspaced, index } of plain.matchAll(RUNS)) {
    const isWord = unspaced === undefined && IS_LETTER.test(run)
    const isJoined = isWord && joinsAt !== undefined && !/\s/.test(plain.slice(joinsAt, index))
    const found = { text: run, isUnspaced: unspaced !== undefined }
    if (isJoined) groups.at(-1)?.push(found)
    else groups.push([found])
    joinsAt = isWord ? index + run.length : undefined
  }
  return groups
}

const joined = (runs: Run[]): Run => ({
  text: runs.map(({ text }) => text).join(''),
  isUnspaced: runs.some(({ isUnspaced }) => isUnspaced),
})

/** Each run by itself and with the next one, and the whole group. */
const withJoined = (group: Run[]): Run[] =>
  group.length === 1
    ? group
    : [...group, ...group.slice(1).map((_, place) => joined(group.slice(place, place + 2))), joined(group)]

export interface Word extends Run {
  isPrefix: boolean
}

let segmenter: Intl.Segmenter | undefined

function splitUnspaced({ text, isUnspaced }: Run): Run[] {
  if (!isUnspaced) return [{ text, isUnspaced }]
  segmenter ??= new Intl.Segmenter('und', { granularity: 'word' })
  return Array.from(segmenter.segment(text), ({ segment }) => ({ text: segment, isUnspaced }))
}

/** The ways to read a search: with its signs as spaces, and without them. A record must have all the words of one. */
export function readingsOf(search: string): Word[][] {
  const readings = spellingsOf(search)
    .map(groupsIn)
    .flatMap((groups) => [groups.flat(), groups.map(joined)])
    .map((runs) => runs.flatMap(splitUnspaced))
    .map((runs) => runs.map((run, place) => ({ ...run, isPrefix: place === runs.length - 1 })))
  return [...new Map(readings.map((words) => [JSON.stringify(words), words])).values()]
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
    [record[field]]
      .flat()
      .flatMap((text) =>
        typeof text === 'string' ? spellingsOf(text).flatMap(groupsIn).flatMap(withJoined) : [],
      ),
  )
