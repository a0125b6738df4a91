import { z } from 'zod'

const isAccepted =
  (make: (name: string) => unknown) =>
  (name: string): boolean => {
    try {
      return make(name) !== undefined
    } catch {
      return false
    }
  }

/** The query string of the route, and the flags of the command. */
export const importOptions = z.object({
  match: z
    .string()
    .optional()
    .describe('Updates the records that have these unique values, or this id, and creates the others.'),
  dryRun: z.boolean().optional().describe('Checks the file, and stores nothing.'),
  strict: z
    .boolean()
    .optional()
    .describe(
      'With match, refuses a row that would overwrite an earlier row, or a record newer than its version.',
    ),
  ignore: z.array(z.string()).optional().describe('Columns to pass over.'),
  empty: z.array(z.string()).optional().describe('Texts that stand for no value, such as NULL or n/a.'),
  dates: z.enum(['dmy', 'mdy']).optional().describe('Whether 03/04/2024 has the day or the month first.'),
  decimal: z.enum(['point', 'comma']).optional().describe('The decimal sign, for a number such as 1,234.'),
  timeZone: z
    .string()
    .refine(
      isAccepted((timeZone) => new Intl.DateTimeFormat('en', { timeZone })),
      'Give a time zone such as Europe/Berlin',
    )
    .optional()
    .describe('Of the times that have none, such as Europe/Berlin. UTC by default.'),
  encoding: z
    .string()
    .refine(
      isAccepted((name) => new TextDecoder(name)),
      'Give an encoding such as windows-1250',
    )
    .optional()
    .describe('For a file that is not in UTF-8, UTF-16 or Windows-1252.'),
})

export type ImportOptions = z.output<typeof importOptions>

export const importCounts = z.object({
  created: z.int(),
  updated: z
    .int()
    .describe('The rows that found a record. X-Unchanged-Count says how many of them had nothing to change.'),
})

export type Counts = z.output<typeof importCounts> & { unchanged: number }
