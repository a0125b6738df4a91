export type Format = 'csv' | 'ndjson'

/** The first of each is the proper one. None is a type that another site's form could send. */
export const MEDIA_TYPES: Record<Format, [string, ...string[]]> = {
  // Windows calls a CSV file the last.
  csv: ['text/csv', 'application/csv', 'text/tab-separated-values', 'application/vnd.ms-excel'],
  ndjson: ['application/x-ndjson', 'application/ndjson', 'application/jsonl', 'application/x-jsonlines'],
}
