import { randomInt } from 'node:crypto'
import { defineEntity, defineUser, reference } from 'fastify-duet'
import { z } from 'zod'

export const text = (max: number): z.ZodString => z.string().trim().min(1, "can't be blank").max(max)

const optionalText = z.string().max(2000).nullable().default(null)

/** The built-in `name` is the username. */
export const Author = defineUser({
  fields: { bio: optionalText, image: optionalText },
  unique: ['name'],
  access: { read: 'public' },
})

export const content = z.object({ title: text(200), description: text(1000), body: text(100_000) })
export const tagList = z
  .array(text(50))
  .max(20)
  .overwrite((tags) => [...new Set(tags)].sort())
  .default([])

const anyonesToRead = { read: 'public', create: 'user', update: 'owner', delete: 'owner' } as const

export const Article = defineEntity({
  name: 'Article',
  fields: { slug: z.string(), ...content.shape, tagList },
  unique: ['slug'],
  filters: ['creatorId', 'tagList'],
  totals: ['creatorId', 'tagList'],
  access: anyonesToRead,
})

// The specification wants a whole number for a comment's id.
const number = z.int().default(() => randomInt(2 ** 31))

export const Comment = defineEntity({
  name: 'Comment',
  fields: {
    articleId: reference(Article, { onDelete: 'cascade', inverse: 'comments' }),
    body: text(10_000),
    number,
  },
  unique: [['articleId', 'number']],
  access: anyonesToRead,
})

export const Favorite = defineEntity({
  name: 'Favorite',
  fields: { articleId: reference(Article, { onDelete: 'cascade', inverse: 'favorites' }) },
  unique: [['creatorId', 'articleId']],
  filters: ['creatorId'],
  totals: ['articleId'],
  access: anyonesToRead,
})

export const Follow = defineEntity({
  name: 'Follow',
  fields: { authorId: reference(Author) },
  unique: [['creatorId', 'authorId']],
  filters: ['creatorId', 'authorId'],
  access: anyonesToRead,
})
