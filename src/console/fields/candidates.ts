import type { EntityView } from '../../../routes/console/contract.js'
import type { Row } from '../api/http.js'
import { loadPage, type Page, shortId, takes, titleOf } from '../api/records.js'
import { noteTitle } from '../api/titles.js'

const SHOWN = 20
const PAGE = 200
const MAX_PAGES = 10

export interface Candidate {
  id: string
  title: string
  /** Tells two of one title apart. */
  detail?: string
  isDisabled?: boolean
}

const plain = (text: string): string => text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase()

/** Finds what a picker offers. Where the entity has no search, it looks through the newest 2,000 records itself. */
export class Candidates {
  readonly #pages: Promise<Page>[] = []

  constructor(private readonly entity: EntityView) {}

  async matching(typed: string): Promise<Candidate[]> {
    // So that Enter does not choose a disabled user before an active namesake.
    const rank = (row: Row): number => Number(this.#describe(row).isDisabled)
    const rows = (await this.#rows(typed.trim()))
      .slice(0, SHOWN)
      .sort((left, right) => rank(left) - rank(right))
    for (const row of rows) noteTitle(this.entity, row)
    const found = rows.map((row) => this.#describe(row))
    return found.map((each, place) => {
      const hasTwin = found.some((other) => other !== each && plain(other.title) === plain(each.title))
      const since = new Date(String(rows[place]?.createdAt)).toLocaleDateString(undefined, {
        dateStyle: 'medium',
      })
      return hasTwin && !each.detail ? { ...each, detail: `${shortId(each.id)}, since ${since}` } : each
    })
  }

  #describe(row: Row): Candidate {
    const detail = typeof row.email === 'string' ? row.email : undefined
    return {
      id: row.id,
      title: titleOf(this.entity, row),
      detail,
      isDisabled: this.entity.name === 'User' && row.disabled === true,
    }
  }

  #ask(query: Record<string, string>, limit = SHOWN): Promise<Page> {
    return loadPage(this.entity, new URLSearchParams(query), limit)
  }

  async #rows(text: string): Promise<Row[]> {
    if (text === '') return (await this.#ask({})).rows
    if (/^[0-9a-f]{28}$/.test(text)) return (await this.#ask({ id_in: text })).rows
    const canSearch = this.entity.search.length > 0 && takes(this.entity, 'search')
    const [seen, searched] = await Promise.all([
      // A search knows only whole words and their starts, and may not cover the title.
      this.#lookThrough(plain(text).split(/\s+/), canSearch ? 1 : MAX_PAGES),
      canSearch && /[\p{L}\p{N}]/u.test(text) ? this.#ask({ search: text }) : { rows: [] },
    ])
    return [...new Map([...seen, ...searched.rows].map((row) => [row.id, row])).values()]
  }

  async #lookThrough(words: string[], pages: number): Promise<Row[]> {
    const fits = (row: Row): boolean => {
      const { title, detail = '' } = this.#describe(row)
      return words.every((word) => plain(`${title} ${detail}`).includes(word))
    }
    const found: Row[] = []
    for (let [place, after] = [0, '']; place < pages && found.length < SHOWN; place += 1) {
      const { rows, next } = await (this.#pages[place] ??= this.#ask(after ? { after } : {}, PAGE))
      found.push(...rows.filter(fits))
      if (!next) break
      after = next
    }
    return found
  }
}
