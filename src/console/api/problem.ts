export interface Issue {
  row?: number
  path: (string | number)[]
  message: string
  details?: { option?: string }
}

export interface ProblemBody {
  detail?: string
  code?: string
  issues?: Issue[]
  details?: { fields?: string[] }
  /** Of the member of a batch that failed. */
  index?: number
}

/** A request that failed. Without a status, it got no answer. */
export class Problem extends Error {
  readonly code?: string
  readonly issues: Issue[]
  readonly index?: number

  constructor(
    { detail, code, issues, details, index }: ProblemBody,
    readonly status?: number,
    readonly requestId?: string,
  ) {
    super(typeof detail === 'string' ? detail : `The service answered with status ${String(status)}`)
    this.code = code
    this.index = index
    const conflicts = code === 'CONFLICT' ? (details?.fields ?? []) : []
    this.issues = Array.isArray(issues)
      ? issues.filter(({ path, message }) => Array.isArray(path) && typeof message === 'string')
      : conflicts.map((field) => ({ path: [field], message: this.message }))
  }
}

export const asProblem = (thrown: unknown): Problem =>
  thrown instanceof Problem
    ? thrown
    : new Problem({ detail: thrown instanceof Error ? thrown.message : String(thrown) })
