import type { VNode } from 'preact'
import type { EntityView } from '../../../routes/console/contract.js'
import type { Row } from '../api/http.js'
import { titleOf } from '../api/records.js'
import { useLive } from '../api/use-live.js'
import { backTo } from '../lists/list-page.js'
import { Rows } from '../parts/rows.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { inLowerWords, inWords } from '../parts/words.js'
import { Page } from '../shell/page.js'
import { Link, recordUrl } from '../shell/router.js'
import { usePages } from './use-pages.js'

export function DeletedPage({ entity }: { entity: EntityView }): VNode {
  const load = usePages<Row>(`${entity.path}/deleted`)
  useLive(entity, load.reload)
  const title = `Deleted ${inLowerWords(entity.plural)}`
  const { items, next } = load.value ?? {}
  return (
    <Page title={title} note="Open one to see its history, or to bring it back." back={backTo(entity)}>
      <Failed load={load} />
      {!items && !load.problem && <Loading />}
      {items?.length === 0 && <Empty title="None is kept" />}
      {items?.[0] && (
        <Rows
          label={title}
          items={items}
          columns={{
            [inWords(entity.name)]: (row) => (
              <Link to={recordUrl(entity, row.id)}>
                <bdi>{titleOf(entity, row)}</bdi>
              </Link>
            ),
            'Deleted at': (row) => <Time value={String(row.updatedAt)} />,
          }}
        />
      )}
      {next && (
        <button type="button" class="link" aria-busy={load.isLoading} onClick={load.more}>
          Show older ones
        </button>
      )}
    </Page>
  )
}
