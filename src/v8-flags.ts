import { setFlagsFromString } from 'node:v8'

const FLAGS = {
  // V8 wrongly learns that some objects of a request live long, and then promotes whole requests with them.
  'allocation-site-pretenuring': '--no-allocation-site-pretenuring',
  // On a large machine V8 lets the heap grow to four times what is alive before it collects.
  'heap-growing-percent': '--heap-growing-percent=40',
}

/** They hold for the whole process, so one that Node was started with stays as it is. */
export function tuneV8(): void {
  const given = process.execArgv.join(' ').replaceAll('_', '-')
  for (const [name, flag] of Object.entries(FLAGS)) if (!given.includes(name)) setFlagsFromString(flag)
}
