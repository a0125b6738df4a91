import { defineEntity, file, resource } from '../dist/src/index.js'

export default resource(
  defineEntity({
    name: 'Clip',
    fields: { video: file({ maxBytes: 2_000_000_000 }) },
    access: { read: 'owner', create: 'user' },
  }),
)
