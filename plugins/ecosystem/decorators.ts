import type { FastifyInstance } from 'fastify'
import { isObject } from '../../src/core/helpers/objects.js'

type Kind = 'decorate' | 'decorateRequest' | 'decorateReply'

type Name = string | symbol

/** Fastify's class for one scope's requests or replies. A plain value is in `props`, and all else on the prototype. */
interface Decorated {
  props: { key: Name }[]
  prototype: object
}

function classOf(scope: FastifyInstance, kind: Kind): Decorated {
  const wanted = kind === 'decorateRequest' ? 'fastify.Request' : 'fastify.Reply'
  const key = Object.getOwnPropertySymbols(scope).find(({ description }) => description === wanted)
  // Fastify has no call that takes a decorator back. The tests show when these internals change.
  return Reflect.get(scope, key ?? wanted) as Decorated
}

function remove(scope: FastifyInstance, kind: Kind, name: Name): void {
  if (kind === 'decorate') {
    Reflect.deleteProperty(scope, name)
    return
  }
  const decorated = classOf(scope, kind)
  const place = decorated.props.findIndex(({ key }) => key === name)
  if (place >= 0) decorated.props.splice(place, 1)
  Reflect.deleteProperty(decorated.prototype, name)
}

/** Fastify defines a getter for good, and a scope below could not even put a value over it. */
function defineReplaceable(prototype: object, name: Name, get: () => unknown): void {
  Reflect.defineProperty(prototype, name, {
    configurable: true,
    get,
    set(this: object, value: unknown) {
      Reflect.defineProperty(this, name, { value, writable: true, configurable: true, enumerable: true })
    },
  })
}

const hasGetter = (value: unknown): value is { getter: () => unknown } =>
  isObject(value) && typeof value.getter === 'function'

/**
 * Lets a program's decorator take the place of one that Duet or its libraries add from now on. Gives the function
 * to call once they all have.
 */
export function yieldDecorators(app: FastifyInstance): () => void {
  let isDuets = true
  for (const kind of ['decorate', 'decorateRequest', 'decorateReply'] as const) {
    const builtIn = new Set<Name>()
    const decorate: (...call: never[]) => unknown = app[kind]
    Reflect.set(app, kind, function (this: FastifyInstance, name: Name, ...rest: unknown[]): unknown {
      if (isDuets) builtIn.add(name)
      else if (builtIn.has(name)) remove(this, kind, name)
      // A second one of the program's own is Fastify's to refuse.
      if (!isDuets && this === app) builtIn.delete(name)
      const [value] = rest
      if (isDuets && kind !== 'decorate' && hasGetter(value))
        defineReplaceable(classOf(this, kind).prototype, name, value.getter)
      else Reflect.apply(decorate, this, [name, ...rest])
      return this
    })
  }
  return () => {
    isDuets = false
  }
}
