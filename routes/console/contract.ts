// What the console's pages and their routes tell each other. They ship together, so none of it is public.

export type OnDelete = 'restrict' | 'cascade' | 'setNull'

export type FieldKind =
  | { kind: 'string'; format?: string; minLength?: number; maxLength?: number }
  | { kind: 'date'; pattern?: string }
  | { kind: 'integer' | 'float' | 'decimal'; isUnsigned?: boolean; scale?: number }
  | { kind: 'boolean' | 'json' }
  | { kind: 'enum'; values: string[]; offered?: string[] }
  | { kind: 'reference'; to: string }
  /** `upload` is the URL that takes one, where the caller can set the field. */
  | {
      kind: 'file'
      maxBytes: number
      accept?: readonly string[]
      widths?: readonly number[]
      upload?: string
    }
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
  /** The fields that have a rule of their own. */
  guarded: string[]
  filters: Field[]
  sorts: Field[]
  /** The sorts that can also be limited to a range. */
  ranges: string[]
  search: string[]
  /** The fields that take `_contains`. */
  contains: string[]
  /** The references that a filter can follow, by the name that it gives them. */
  relations: Record<string, string>
  /** Which of its routes are the generated ones, such as `stats` or `import`. */
  served: string[]
  /** The unique values that an import can match by. */
  keys: string[]
  dependents: Dependent[]
}

export interface OperationView {
  name: string
  method: string
  /** With its parameters, and any sub-path. */
  url: string
  summary?: string
  /** The entity on whose records it is offered. */
  on?: string
  /** The entity of which it returns a record. */
  gives?: string
  fields: Field[]
}

export interface Caller {
  id: string
  /** Any change of the user may change what the rules allow. */
  version: number
  name: string
  email: string
  role: string
  /** False where the program has left the account routes out. */
  hasAccount: boolean
  hasPassword: boolean
  profile: Field[]
  profileLimits: Limits
  /** For an admin: what runs `duet` in the service's folder. */
  command?: string
  scopes: string[]
  entities: EntityView[]
  operations: OperationView[]
}

export interface Service {
  name: string
  version: string
  login: { password: boolean; provider: boolean; reset: boolean; signUp?: Field[] }
  caller?: Caller
}

/** What a form must not offer. */
export interface Limits {
  /** The fields that the caller cannot set. */
  locked: string[]
  /** Of each enum with a rule, the items that they may choose. */
  items: Record<string, string[]>
}

/** What the caller may do with one record. */
export interface Rights extends Limits {
  update: boolean
  delete: boolean
}

export interface Failure {
  id: string
  time: number
  method?: string
  path?: string
  /** The name of the job whose attempt this is. */
  job?: string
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
