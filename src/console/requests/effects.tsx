import type { VNode } from 'preact'
import { shortId } from '../api/records.js'
import { entityNamed } from '../api/session.js'
import { titleById } from '../api/titles.js'
import { deedOf } from '../history/timeline.js'
import { type Job, JobRows } from '../jobs/jobs.js'
import { Rows } from '../parts/rows.js'
import { inWords } from '../parts/words.js'
import { Link, recordUrl } from '../shell/router.js'

export interface Effects {
  changes?: { entity: string; id: string; kind: 'created' | 'updated' | 'deleted'; version: number }[]
  jobs?: Job[]
}

function Named({ entity: name, id }: { entity: string; id: string }): VNode {
  const entity = entityNamed(name)
  const text = <bdi>{(entity && titleById(entity, id)) ?? shortId(id)}</bdi>
  return entity ? <Link to={recordUrl(entity, id)}>{text}</Link> : text
}

/** What a request has set going. */
export const EffectsOf = ({ changes = [], jobs = [] }: Effects): VNode => (
  <>
    {changes.length > 0 && (
      <>
        <h2>Changes</h2>
        <Rows
          label="Changes"
          items={changes}
          columns={{
            Record: (change) => <Named {...change} />,
            Entity: ({ entity }) => inWords(entity),
            Change: deedOf,
            Version: ({ version }) => version,
          }}
        />
      </>
    )}
    {jobs.length > 0 && (
      <>
        <h2>Jobs and deliveries</h2>
        <JobRows label="Jobs and deliveries" jobs={jobs} />
      </>
    )}
  </>
)
