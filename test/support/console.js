// An entity with every kind of field, and the means to drive the console.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { defineEntity, reference, resource, User } from 'fastify-duet'
import { z } from 'zod'
import { listen, start } from './app.js'
import { openPage } from './browser.js'

const forUsers = { read: 'user', create: 'user', update: 'owner', delete: 'owner' }

export const Maker = defineEntity({ name: 'Maker', fields: { name: z.string().min(1) }, access: forUsers })

export const Product = defineEntity({
  name: 'Product',
  fields: {
    name: z.string().trim().min(1).max(80),
    state: z.enum(['draft', 'live', 'retired']).default('draft'),
    price: z.number().min(0),
    stock: z.int().optional(),
    makerId: reference(Maker).nullable(),
    sku: z
      .string()
      .default(() => crypto.randomUUID())
      .describe('It cannot change later.'),
    featured: z.boolean().default(false),
    organic: z.boolean().nullable(),
    contact: z.email().optional(),
    homepage: z.url().nullable(),
    launchDay: z.iso.date().optional(),
    launchAt: z.date().nullable(),
    checkedAt: z.iso.datetime().optional(),
    margin: z.int().default(10),
    notes: z.string().max(2000).optional(),
    tags: z.array(z.string().max(10)).default([]),
    channels: z.array(z.enum(['shop', 'web', 'phone'])).default([]),
    supplierIds: z.array(reference(Maker, { onDelete: 'setNull' })).default([]),
    keeperId: reference(User).optional(),
    sizes: z.array(z.int().min(1)).default([]),
    box: z.object({ width: z.number().positive(), fragile: z.boolean() }).optional(),
    variants: z.array(z.object({ code: z.string().min(2), extra: z.number().default(0) })).default([]),
    specs: z.record(z.string(), z.number()).optional(),
    anything: z.json(),
    accessCode: z.string().optional(),
    views: z.int().default(0),
    cost: z.int().default(1),
  },
  filters: ['state', 'featured', 'makerId', 'supplierIds', 'tags'],
  sorts: ['name', 'price'],
  search: ['name', 'notes'],
  unique: ['sku'],
  fixed: ['sku'],
  readOnly: ['views'],
  writeOnly: ['accessCode'],
  hidden: ['cost'],
  writable: { margin: (user) => user.role === 'ADMIN' },
  computed: { gross: { type: z.number(), get: ({ price }) => price * 2 } },
  access: forUsers,
})

const Audit = defineEntity({ name: 'AuditEntry', fields: { what: z.string() }, access: { read: 'admin' } })

const breaking = async (app) =>
  app.get('/broken', () => {
    const cause = new TypeError('the disk is <b>full</b>')
    throw new Error('the report failed', { cause: Object.assign(cause, { password: 'hunter2' }) })
  })

export const plugins = [resource(Maker), resource(Product), resource(Audit, { graphql: false }), breaking]

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8')

export const WIDE = { width: 1280, height: 800 }
export const NARROW = { width: 375, height: 720 }

/** A page on a running service. */
export async function openConsole(t, options = {}) {
  const duet = await start(t, { plugins, ...options })
  const url = await (options.port
    ? duet.app.listen({ host: '127.0.0.1', port: options.port })
    : listen(duet.app))
  const { windowIn, ...first } = await openPage(t, WIDE, { timezoneId: 'Asia/Kolkata', locale: 'en-GB' })
  return {
    ...duet,
    url,
    ...driving(url, first),
    /** It shares the first one's cookies. */
    anotherWindow: async () => driving(url, await windowIn(first.page.context())),
    anotherBrowser: async () => driving(url, await windowIn()),
  }
}

const PRESS_MS = 90

/** `check` looks at a screen wide and narrow, in light and dark. */
function driving(url, { page, problems, picture }) {
  page.setDefaultTimeout(15_000)
  const field = (label, within = page) => within.getByLabel(label, { exact: true })
  // A busy button ignores a press, and a live update can show its work as done before it is.
  const idle = page.locator(':not([aria-busy=true])')
  const press = (name, within = page) =>
    within.getByRole('button', { name, exact: true }).and(idle).click({ delay: PRESS_MS })
  // As a pattern, so that letter case counts: "Not saved yet" must not pass for "Saved".
  const see = (text, within = page) => within.getByText(new RegExp(text)).first().waitFor()

  async function logIn({ user, password }, within = page) {
    await field('Email', within).fill(user.email)
    await field('Password', within).fill(password)
    await press('Log in', within)
  }

  async function check(name) {
    await page.evaluate(`globalThis.axe ?? (() => { ${AXE} })(), null`)
    const faults = []
    for (const [viewport, colorScheme] of [
      [NARROW, 'dark'],
      [WIDE, 'light'],
    ]) {
      await page.setViewportSize(viewport)
      await page.emulateMedia({ colorScheme })
      await picture(`${name}-${colorScheme}`, { fullPage: true })
      const { violations } = await page.evaluate("axe.run({ resultTypes: ['violations'] })")
      const serious = violations.filter(({ impact }) => impact === 'serious' || impact === 'critical')
      faults.push(
        ...serious.map(
          ({ id, nodes }) => `${colorScheme} ${id}: ${nodes[0].html} ${nodes[0].failureSummary}`,
        ),
      )
      if (await page.evaluate('document.documentElement.scrollWidth > innerWidth'))
        faults.push(`${viewport.width}px overflows`)
    }
    // The browser logs each answer that is a failure.
    faults.push(
      ...problems.splice(0).filter((text) => !/Failed to load resource|WebSocket connection/.test(text)),
    )
    return faults
  }

  return {
    page,
    field,
    press,
    see,
    logIn,
    /** Key by key, as a person does. */
    async type(label, text, delay = 60) {
      await field(label).click()
      await page.keyboard.type(text, { delay })
    },
    check: async (t, name) => t.strictSame(await check(name), [], `the screen "${name}" is sound`),
    follow: (name, within = page) => within.getByRole('link', { name, exact: true }).click(),
    /** Opens a page of the console as this user. */
    async visit({ token }, path = '') {
      await page.goto('about:blank')
      await page.context().addCookies([{ name: 'jwt', value: token, url }])
      await page.goto(`${url}/console${path}`)
    },
    async pick(label, typed, within = page) {
      await field(label, within).fill(typed)
      await page.getByRole('option', { name: typed }).first().click()
    },
    /** The next request of this method that the page sends. */
    sent: (method) => page.waitForRequest((request) => request.method() === method),
  }
}
