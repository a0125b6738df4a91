import { kindOf } from '../errors/define-error.js'
import { orThrow } from '../errors/results.js'
import { isList, isPlainObject, mapValues, own } from '../helpers/objects.js'
import { both, EVERYTHING, joinOn, type Tests } from '../lists/conditions.js'
import { type Condition, nothing, OPERATORS } from '../lists/operators.js'
import { termOf } from '../lists/terms.js'
import type { Ctx, CurrentUser } from '../request/ctx.js'
import { passesNamed, ruleContext, type RuleContext, type Services, settled } from './access.js'
import { perModel } from './copiers.js'
import type { Entity } from './entity.js'
import { shapeOfField } from './values.js'
import { type EntityNamed, parentOf, Via } from './via.js'

// A `Ctx` can outlive its request, as on a socket of the program's own.
const VERDICT_LIFE_MS = 5000

/** What a read rule has said in this request. */
export interface ReadVerdict {
  user: CurrentUser
  /** It may rest on writes that this transaction never commits. */
  transaction?: object
  /** The entities whose services the rule took. */
  lookedAt: Set<string>
  askedAt: number
  readable: Promise<readonly Tests[]>
}

/** What a rule needs of its app. */
export interface Rules {
  service: Services
  entityNamed: EntityNamed
}

function takenBy({ field, op }: Condition): string {
  const one = op === 'is' ? `it takes one value, and "${field}_in" a list` : 'it takes one value'
  const forms = {
    value: one,
    values: 'it takes a list',
    bound: `${one} of the type of "${field}"`,
    text: 'it takes text',
  }
  return forms[OPERATORS[op].takes]
}

/** A number has no fields, and a misspelt field has no value, so each could match every record. */
function alternativesOf(
  entity: Entity,
  given: unknown,
  place: string,
  entityNamed: EntityNamed,
): readonly Tests[] {
  if (!isPlainObject(given))
    throw new TypeError(`${place} must return true, false, a condition or a list of them`)
  const parts = Object.entries(given).map(([name, value]): readonly Tests[] => {
    const term = termOf(entity, name, 'rule')
    if (!term) throw new TypeError(`${place} names "${name}", which is no stored field`)
    if (value === undefined) return [[nothing(term.kind === 'or' ? 'id' : term.field)]]
    if (term.kind === 'or') {
      if (!isList(value)) throw new TypeError(`${place} gives "or" no list`)
      return value.flatMap((each) =>
        each === undefined ? [] : alternativesOf(entity, each, place, entityNamed),
      )
    }
    if (term.kind === 'relation') {
      const target = entityNamed(term.to)
      return joinOn(entity, term.field, target, alternativesOf(target, value, place, entityNamed))
    }
    const { excludes, toTest } = OPERATORS[term.op]
    // A value that the user lacks must not stand for the records that lack it too, nor for "none to leave out".
    if (excludes && isList(value) && value.includes(undefined)) return [[nothing(term.field)]]
    const known = isList(value) ? value.filter((item) => item !== undefined) : value
    const test = toTest(term.field, known, shapeOfField(entity, term.field))
    if (!test) throw new TypeError(`${place} gives "${name}" a value of the wrong type: ${takenBy(term)}`)
    return [[test]]
  })
  return parts.reduce(both, EVERYTHING)
}

/** The records that anyone may read. */
export function publicPart(entity: Entity, entityNamed: EntityNamed): readonly Tests[] {
  const { read, readPublic = [] } = entity.model.access
  if (read === 'public') return EVERYTHING
  if (!(readPublic instanceof Via))
    return [readPublic]
      .flat()
      .flatMap((each) => alternativesOf(entity, each, `${entity.name}.access.readPublic`, entityNamed))
  const parent = parentOf(entity, readPublic, entityNamed)
  return joinOn(entity, readPublic.field, parent, publicPart(parent, entityNamed))
}

type Ask = (ctx: Ctx, entity: Entity, rules: Rules) => Promise<readonly Tests[]>

const noRecordIn = perModel(({ stored }) => {
  const refuse = (field: string): PropertyDescriptor => ({
    get(): never {
      throw new TypeError(
        `A read rule gets no record, so it cannot read "${field}". Return a condition, as in { ${field}: … }`,
      )
    },
  })
  return Object.defineProperties(
    {},
    mapValues(stored, (_, field) => refuse(field)),
  )
})

/** Written like a rule for updates, a read rule would find every field undefined, and might open all. */
function readContext(ctx: Ctx, entity: Entity, service: Services): RuleContext {
  const context = ruleContext(ctx, service)
  Object.setPrototypeOf(context, noRecordIn(entity.model))
  return context
}

/** A function's `via` is not known at the start, so a circle shows only here. */
async function throughParent(ctx: Ctx, entity: Entity, rule: Via, rules: Rules): Promise<readonly Tests[]> {
  const [{ followed = [] }, place] = [ctx.within, `${entity.name}.access.read`]
  if (own(entity.model.fields, rule.field)?.kind !== 'id')
    throw new TypeError(`${place}: via takes the name of a single reference, and "${rule.field}" is none`)
  if (followed.includes(entity.name)) throw new TypeError(`${place}: via goes in a circle`)
  const parent = parentOf(entity, rule, rules.entityNamed)
  const inside = ctx.inside({ followed: [...followed, entity.name] })
  return joinOn(entity, rule.field, parent, await askReadRule(inside, parent, rules))
}

async function usersPart(ctx: Ctx, entity: Entity, rules: Rules, askParent: Ask): Promise<readonly Tests[]> {
  const [rule, user] = [entity.model.access.read, orThrow(ctx.user)]
  if (rule instanceof Via) {
    const parent = parentOf(entity, rule, rules.entityNamed)
    return joinOn(entity, rule.field, parent, await askParent(ctx, parent, rules))
  }
  if (rule === 'owner' && user.role !== 'ADMIN')
    return [[{ op: 'oneOf', field: 'creatorId', values: [user.id] }]]
  const verdict =
    typeof rule === 'function'
      ? await settled(rule(user, readContext(ctx, entity, rules.service)))
      : passesNamed(user, rule)
  if (typeof verdict === 'boolean') return verdict ? EVERYTHING : []
  const place = `${entity.name}.access.read`
  const parts = (isList(verdict) ? verdict : [verdict]).map(async (each) =>
    each instanceof Via
      ? throughParent(ctx, entity, each, rules)
      : alternativesOf(entity, each, place, rules.entityNamed),
  )
  return (await Promise.all(parts)).flat()
}

/**
 * The conditions of which a record must meet one for the caller to see it. Throws a `Fault` for a stranger, unless
 * some records are public.
 */
export function askReadRule(
  ctx: Ctx,
  entity: Entity,
  rules: Rules,
  askParent: Ask = askReadRule,
): Promise<readonly Tests[]> {
  const { read, readPublic } = entity.model.access
  if (read === 'public' || ctx.isSystem) return Promise.resolve(EVERYTHING)
  if (!readPublic) return usersPart(ctx, entity, rules, askParent)
  const open = publicPart(entity, rules.entityNamed)
  const { user } = ctx
  if (user.isErr() && kindOf(user.error).status < 500) return Promise.resolve(open)
  // A parent's rule has its public records already.
  const isCovered = read instanceof Via && readPublic instanceof Via && read.field === readPublic.field
  return usersPart(ctx, entity, rules, askParent).then((theirs) =>
    isCovered || theirs.some(({ length }) => length === 0) ? theirs : [...theirs, ...open],
  )
}

/** Like `askReadRule`, but a function is asked once in a request. */
export function readableBy(ctx: Ctx, entity: Entity, rules: Rules): Promise<readonly Tests[]> {
  const isAsked = typeof entity.model.access.read === 'function' && !ctx.isSystem
  const user = isAsked ? ctx.user.unwrapOr(undefined) : undefined
  if (!user) return askReadRule(ctx, entity, rules, readableBy)
  const { transaction } = ctx
  const verdicts = (ctx.identity.verdicts ??= new Map<Entity, ReadVerdict>())
  const known = verdicts.get(entity)
  const now = performance.now()
  if (
    known?.user === user &&
    (known.transaction ?? transaction) === transaction &&
    now - known.askedAt < VERDICT_LIFE_MS
  )
    return known.readable

  const lookedAt = new Set<string>()
  const service: Services = (other) => {
    const found = rules.service(other)
    lookedAt.add(other.name)
    return found
  }
  const readable = askReadRule(ctx, entity, { service, entityNamed: rules.entityNamed })
  verdicts.set(entity, { user, transaction, lookedAt, askedAt: now, readable })
  return readable
}

/** After a write, so that a request sees what it did. */
export function forgetVerdicts(ctx: Ctx, written: Entity): void {
  const { verdicts } = ctx.identity
  for (const [entity, { lookedAt }] of verdicts ?? [])
    if (lookedAt.has(written.name)) verdicts?.delete(entity)
}
