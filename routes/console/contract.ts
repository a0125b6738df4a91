// What the console's pages and their routes tell each other. They ship together, so none of it is public.

export type OnDelete = 'restrict' | 'cascade' | 'setNull'

export type FieldKind =
  | { kind: 'string'; format?: string; maxLength?: number }
  | { kind: 'date'; pattern?: string }
  | { kind: 'integer' | 'float' | 'boolean' | 'json' }
  | { kind: 'enum'; values: string[] }
  | { kind: 'reference'; to: string }
  | { kind: 'list'; item: Field }
  | { kind: 'object'; fields: Field[] }

export type Field = FieldKind & {
  name: string
  title?: string
  description?: string
  /** It can be set, and is never shown. */
  isSecret?: boolean
  nullable: boolean
  optional: boolean
  /** An empty text is a value for it. */
  mayBeBlank?: boolean
  /** Its `value` is absent if it differs from one record to the next. */
  default?: { value?: unknown }
}

/** Records that a delete reaches. Those of an entity that the caller cannot read have no name. */
export interface Dependent {
  entity: string
  plural: string
  field: string
  onDelete: OnDelete
  /** The plurals of what goes with those in turn. */
  further: string[]
}

export interface EntityView {
  name: string
  plural: string
  /** Its part of the console's URLs. */
  slug: string
  /** Of its routes, with any sub-path. */
  path: string
  description?: string
  /** Its subscription, if it has one. */
  events?: string
  shown: Field[]
  /** Absent if the caller cannot create one. */
  create?: Field[]
  update: Field[]
  filters: Field[]
  sorts: Field[]
  search: string[]
  dependents: Dependent[]
}

export interface Caller {
  id: string
  name: string
  email: string
  role: string
  /** False where the program has left the account routes out. */
  hasAccount: boolean
  hasPassword: boolean
  profile: Field[]
  scopes: string[]
  entities: EntityView[]
}

export interface Service {
  name: string
  version: string
  login: { password: boolean; provider: boolean; reset: boolean; signUp?: Field[] }
  caller?: Caller
}

/** What the caller may do with one record. */
export interface Rights {
  update: boolean
  delete: boolean
  /** The fields that they cannot set. */
  locked: string[]
}

export interface Failure {
  id: string
  time: number
  method?: string
  path?: string
  status: number
  code?: string
  isFault: boolean
}

export interface Traffic {
  minutes: {
    time: number
    success: number
    refusal: number
    fault: number
    median: number | null
    p95: number | null
  }[]
  failures: Failure[]
}
