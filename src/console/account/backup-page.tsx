import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { download } from '../api/download.js'
import { BASE } from '../api/http.js'
import { useAction } from '../api/use-action.js'
import { toLocalTime } from '../fields/control.js'
import { ProblemNote } from '../parts/problem-note.js'
import { Section } from '../parts/section.js'
import { announce } from '../parts/toast.js'
import { Page } from '../shell/page.js'

const nameNow = (): string =>
  `duet-backup-${toLocalTime(new Date().toISOString()).replace('T', '-').replace(':', '')}.ndjson`

export function BackupPage({ command = 'duet' }: { command?: string }): VNode {
  const { run, isBusy, problem } = useAction()
  const [name, setName] = useState(nameNow)
  async function backUp(): Promise<void> {
    const next = nameNow()
    await download(`${BASE}/api/backup`, next)
    setName(next)
    announce('Backup downloaded')
  }
  return (
    <Page title="Backup" isNarrow>
      <div class="sections">
        <Section title="Download">
          <p>
            One snapshot of every record, taken while the service goes on. It holds the hashes of passwords
            and keys, so keep it safe.
          </p>
          <ProblemNote problem={problem} message={problem && `The backup failed. ${problem.message}`} />
          <div class="actions">
            <button type="button" class="solid" aria-busy={isBusy} onClick={() => run(backUp)}>
              Download a backup
            </button>
            {isBusy && <span class="muted small">Keep this window open until it is done.</span>}
          </div>
        </Section>
        <Section title="Restore">
          <p>
            Run this in the service's folder, with its settings, before the first start on an empty store:
          </p>
          <pre>{`${command} restore ${name}`}</pre>
        </Section>
      </div>
    </Page>
  )
}
