import { inLowerWords } from './words.js'

const BOUNDS: Record<string, string | undefined> = {
  '>=': 'at least ',
  '<=': 'at most ',
  '>': 'more than ',
  '<': 'less than ',
}

const TYPES: Record<string, string | undefined> = {
  int: 'a whole number',
  number: 'a number',
  string: 'text',
  boolean: 'yes or no',
  array: 'a list',
}

const namesIn = (list: string): string =>
  list
    .split(' and ')
    .map((name) => inLowerWords(name.replace(/(?<=.)Id$/, '')))
    .join(' and ')

const REWORDINGS: [RegExp, string | ((...parts: string[]) => string)][] = [
  [/^Invalid input: expected \w+, received (undefined|null)$|to have >=1 characters$/, 'This is required'],
  [/^Too small: expected array to have >=1 items$/, 'Choose or add at least one'],
  [/^Invalid input: expected (\w+), received \w+$/, (type) => `This must be ${TYPES[type] ?? 'an object'}`],
  [/^Invalid (option: expected one of|input: expected ["\d])/, 'Choose one of the options'],
  [/^Invalid email address$/, 'Write an email address, such as name@example.com'],
  [/^Send digits with a point/, 'Write a number without a mark for thousands, such as 1500 or 1.5'],
  [/^Invalid URL$/, 'Write a whole address, such as https://example.com'],
  [/^Invalid ISO date$|^Send a date and time in ISO 8601/, 'Give a whole date'],
  [
    /^Invalid string: must match pattern|^Invalid input$|^No alternative fits/,
    'This does not have the right form',
  ],
  [/^Invalid (?:string|number): must (.+)$/, (rule) => `Must ${rule}`],
  [/^Invalid ([\w .]+)$/, (format) => `This is not a valid ${format}`],
  [/^A whole number must fit in 32 bits$/, 'Must be between -2147483648 and 2147483647'],
  [
    /^Too (?:small|big): expected \w+ to (be|have) ([<>]=?|)(.+)$/,
    (verb, sign, amount) =>
      `Must ${verb} ${BOUNDS[sign] ?? ''}${amount.replace(/^1 (item|character)s$/, '1 $1')}`,
  ],
  [/^Another record has this (.+) already$/, (names) => `Another record has this ${namesIn(names)} already`],
  [/^(There is no such|You may not set) (\w+)$/, (start, name) => `${start} ${namesIn(name)}`],
]

/** The messages of zod and of the API are for programmers. A validator's own stays as it is. */
export function plainly(message: string): string {
  for (const [pattern, words] of REWORDINGS) {
    const parts = pattern.exec(message)?.slice(1)
    if (parts) return typeof words === 'string' ? words : words(...parts)
  }
  return message
}
