// How long the console's list takes to show, in a browser, as the store grows.
import { launchBrowser } from '../test/support/browser.js'
import { median } from './load.js'
import { printTable, seed, start } from './servers.js'

const LISTS = {
  'Newest first': '',
  'Sorted, with a status': '?sort=-dueAt&status=CLOSED',
  'A search': '?search=printer',
}

/** Runs in the page. Notes when the rows have come, with the names of their users, and when the total has. */
function watch() {
  const { document, MutationObserver } = globalThis
  const seen = (globalThis.seen = {})
  new MutationObserver(() => {
    if (document.querySelector('td[data-label=Creator] a')) seen.rows ??= performance.now()
    if (/\d tickets/.test(document.querySelector('.heading')?.textContent)) seen.total ??= performance.now()
  }).observe(document, { childList: true, characterData: true, subtree: true })
}

async function timeToRows(page, { port, token }, query) {
  const url = `http://127.0.0.1:${port}`
  await page.context().addCookies([{ name: 'jwt', value: token, url }])
  await page.goto(`${url}/console/tickets${query}`)
  await page.locator('td[data-label=Creator] a').first().waitFor()
  // So that a total which is still being counted does not fall on the next page.
  await page.waitForLoadState('networkidle')
  return page.evaluate('seen')
}

export async function consoleLists(sizes, { rounds }) {
  const servers = []
  for (const size of sizes) servers.push(await start('duet', await seed(size), true))
  const browser = await launchBrowser()
  const page = await browser.newPage()
  await page.addInitScript(watch)
  const rows = []
  for (const [name, query] of Object.entries(LISTS)) {
    const times = servers.map(() => [])
    for (let round = 0; round <= rounds; round += 1)
      for (const [place, server] of servers.entries())
        times[place].push(await timeToRows(page, server, query))
    const cells = (what) =>
      sizes.map((size, place) => {
        const ms = median(times[place].slice(1).map((seen) => seen[what] ?? NaN))
        return [`${what} at ${size.toLocaleString('en')}`, Number.isNaN(ms) ? 'none' : Math.round(ms)]
      })
    rows.push({ List: name, ...Object.fromEntries([...cells('rows'), ...cells('total')]) })
  }
  printTable('The console: median ms from the navigation', rows)
  await browser.close()
  await Promise.all(servers.map((server) => server.stop()))
}
