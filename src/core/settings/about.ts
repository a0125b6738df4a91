import { z } from 'zod'
import { options } from '../helpers/options.js'
import { VERSION } from '../helpers/package.js'

/** What a service's pages and its OpenAPI document say of it. */
export interface About {
  name: string
  version: string
  /** Markdown. */
  description?: string
  /** An SPDX identifier, such as `MIT`. */
  license?: string
}

export const ABOUT_DUET: About = { name: 'Duet', version: VERSION, license: 'MIT' }

const text = z.string('must be text').trim().min(1, 'cannot be empty')

export const aboutOptions = options({
  name: text,
  version: text,
  description: text.optional(),
  license: text.optional(),
})
