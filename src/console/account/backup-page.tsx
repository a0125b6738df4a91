import type { VNode } from 'preact'
import { BASE, exchange, get, OWN, pastedToken } from '../api/http.js'
import { useAction } from '../api/use-action.js'
import { ProblemNote } from '../parts/problem-note.js'
import { Section } from '../parts/section.js'
import { Page } from '../shell/page.js'

const BACKUP = `${BASE}/api/backup`
const BLOB_LIFE_MS = 60_000

/** With the cookie, the browser streams it to the disk. A token needs a header, and then it passes through memory. */
async function download(): Promise<void> {
  await get(`${OWN}/data/login`)
  const blob = pastedToken.get() ? await (await exchange('GET', BACKUP)).blob() : undefined
  const href = blob ? URL.createObjectURL(blob) : BACKUP
  Object.assign(document.createElement('a'), { href, download: 'duet-backup.ndjson' }).click()
  if (blob) setTimeout(() => URL.revokeObjectURL(href), BLOB_LIFE_MS)
}

export function BackupPage(): VNode {
  const { run, isBusy, problem } = useAction()
  return (
    <Page title="Backup" isNarrow>
      <div class="sections">
        <Section title="Download">
          <p>
            One snapshot of every record, taken while the service goes on. It holds the hashes of passwords
            and keys, so keep it safe.
          </p>
          <ProblemNote problem={problem} />
          <div class="actions">
            <button type="button" class="solid" aria-busy={isBusy} onClick={() => run(download)}>
              Download a backup
            </button>
          </div>
        </Section>
        <Section title="Restore">
          <p>Run this on the server, before the first start on an empty store:</p>
          <pre>npx duet restore duet-backup.ndjson</pre>
        </Section>
      </div>
    </Page>
  )
}
