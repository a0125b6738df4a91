import { z } from 'zod'
import { defineEntity } from '../core/definition/define-entity.js'
import type { Entity } from '../core/definition/entity.js'
import { camelCase } from '../core/definition/names.js'
import { inOwnTable } from '../core/definition/own-table.js'
import type { RecordOf } from '../core/definition/service.js'
import type { Change } from '../db/store/store.js'
import { OWN_JOBS } from '../jobs/definition.js'

export const SECRET_PREFIX = 'whsec_'

export const Webhook = inOwnTable(
  '_webhook',
  defineEntity({
    name: 'Webhook',
    fields: {
      url: z.string(),
      events: z.array(z.string()),
      secret: z.string(),
      makerId: z.string(),
      /** Null for the maker. */
      userId: z.string().nullable(),
      /** Why it was switched off. */
      offReason: z.string().nullable(),
    },
  }),
)

export type WebhookRow = RecordOf<typeof Webhook> & { _isHere?: boolean }

/** No backup has a column that starts so. A restored copy lacks it, and stays off until an admin has had a look. */
export const SWITCHED_ON = { offReason: null, _isHere: true }

export const readerOf = ({ userId, makerId }: WebhookRow): string => userId ?? makerId

export const DELIVERIES = 'webhook.'

/** Each webhook's deliveries are jobs of a name of their own, so that none waits for another's. */
export const jobNameOf = (id: string): string => OWN_JOBS + DELIVERIES + id

export const KINDS: readonly Change['kind'][] = ['created', 'updated', 'deleted']

export const eventOf = ({ name }: Pick<Entity, 'name'>, kind: string): string => `${camelCase(name)}.${kind}`
