// The GraphQL type system: an interface, a union, an enum, an input object, and renamed and skipped fields.
import type { FastifyPluginCallback } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'

interface Circle {
  kind: 'Circle'
  radius: number
  /** Has no GraphQL field, so it is skipped. */
  drawnBy: string
}

interface Square {
  kind: 'Square'
  width: number
}

type Shape = Circle | Square

const area = (shape: Shape): number =>
  shape.kind === 'Circle' ? Math.PI * shape.radius ** 2 : shape.width ** 2

const scale = (shape: Shape, s: number): Shape =>
  shape.kind === 'Circle' ? { ...shape, radius: shape.radius * s } : { ...shape, width: shape.width * s }

const outline = z.enum(['round', 'fourSided']).meta({
  id: 'Outline',
  enumItems: { fourSided: { name: 'SQUARE', description: 'Four equal sides.' } },
})

const shapes: FastifyPluginCallback = ({ gql }, _options, done) => {
  const ShapeType = gql.builder.interfaceRef<Shape>('Shape').implement({
    resolveType: (shape) => shape.kind,
    fields: (t) => ({ area: t.float({ resolve: area }) }),
  })
  gql.field(ShapeType, 'scale', {
    args: { s: z.number().positive() },
    returns: ShapeType,
    resolve: (shape, { s }) => ok(scale(shape, s)),
  })
  const CircleType = gql.builder.objectRef<Circle>('Circle').implement({
    interfaces: [ShapeType],
    fields: (t) => ({ radius: t.exposeFloat('radius') }),
  })
  const SquareType = gql.builder.objectRef<Square>('Square').implement({
    interfaces: [ShapeType],
    fields: (t) => ({ side: t.exposeFloat('width') }),
  })
  const Figure = gql.builder.unionType('Figure', {
    types: [CircleType, SquareType],
    resolveType: ({ kind }) => kind,
  })

  gql.query('draw', {
    args: { input: z.object({ outline: outline.default('round'), size: z.number().default(1) }) },
    returns: ShapeType,
    resolve: (_root, { input: { outline, size } }) =>
      ok<Shape>(
        outline === 'round'
          ? { kind: 'Circle', radius: size, drawnBy: 'compass' }
          : { kind: 'Square', width: size },
      ),
  })
  gql.query('figures', {
    returns: [Figure],
    resolve: () =>
      ok<Shape[]>([
        { kind: 'Circle', radius: 1, drawnBy: 'hand' },
        { kind: 'Square', width: 2 },
      ]),
  })
  done()
}

export default shapes
