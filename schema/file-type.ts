import type { StoredFile } from '../src/core/kinds/file.js'
import type { Output } from './builder.js'
import type { TypeMap } from './type-map.js'

/** Programs had `File` for their own types first, also for those that are named after their place. */
export const fileType = ({ builder, names }: TypeMap): Output =>
  builder.objectRef<StoredFile & { url: string }>(names.claim('StoredFile', 'DuetStoredFile')).implement({
    fields: (t) => ({
      id: t.exposeID('id'),
      name: t.exposeString('name'),
      type: t.exposeString('type', { description: 'Its media type, by its bytes.' }),
      size: t.exposeFloat('size', { description: 'In bytes.' }),
      url: t.exposeString('url', { description: 'The path of its download.' }),
    }),
  })
