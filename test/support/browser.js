// Set SCREENSHOTS to a folder to keep pictures of the pages.
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { findProgram, skipWithout } from './process.js'

const executablePath = process.env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome')

export const needsBrowser = skipWithout(executablePath, 'Chromium on PATH or in CHROMIUM')

/** It reaches loopback alone. */
export function launchBrowser() {
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ]
  return chromium.launch({ executablePath, args })
}

/** `problems` gathers the page's errors. */
export async function openPage(t, viewport = { width: 1200, height: 560 }, options = {}) {
  const browser = await launchBrowser()
  t.teardown(() => browser.close())
  async function windowIn(context) {
    const page = await (context ?? (await browser.newContext({ viewport, ...options }))).newPage()
    const problems = []
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()))
    page.on('pageerror', (error) => problems.push(error.message))
    const { SCREENSHOTS } = process.env
    const picture = (name, options) =>
      SCREENSHOTS && page.screenshot({ path: join(SCREENSHOTS, `${name}.png`), ...options })
    return { page, problems, picture }
  }
  return { ...(await windowIn()), windowIn }
}
