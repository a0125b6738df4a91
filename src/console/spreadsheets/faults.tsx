// What a dry run has found, and the questions that settle it.
import type { VNode } from 'preact'
import { useId } from 'preact/hooks'
import type { Problem } from '../api/problem.js'
import { plainly } from '../parts/messages.js'
import { ProblemNote } from '../parts/problem-note.js'
import { asSentence } from '../parts/words.js'

const MAX_ISSUES = 100

interface Question {
  label: string
  none: string
  choices: Record<string, string>
}

export const QUESTIONS: Record<string, Question> = {
  dates: { label: '03/04/2024 is', none: 'Choose…', choices: { dmy: '3 April', mdy: 'March 4' } },
  decimal: {
    label: 'The decimal sign is',
    none: 'Choose…',
    choices: { point: 'A point, as in 1,234.50', comma: 'A comma, as in 1.234,50' },
  },
  strict: {
    label: 'Newer changes, and earlier rows',
    none: 'Overwrite them',
    choices: { true: 'Never overwrite them' },
  },
  encoding: {
    label: 'The text is',
    none: 'Choose…',
    choices: {
      'windows-1252': 'Western European',
      'windows-1250': 'Central European',
      'windows-1251': 'Cyrillic',
      shift_jis: 'Japanese',
      gbk: 'Simplified Chinese',
      'euc-kr': 'Korean',
    },
  },
}

export function Choice({
  label,
  none,
  choices,
  value,
  onChange,
}: Question & { value: string; onChange: (value: string) => void }): VNode {
  const id = useId()
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select id={id} value={value} onChange={({ currentTarget }) => onChange(currentTarget.value)}>
        {Object.entries({ '': none, ...choices }).map(([choice, text]) => (
          <option key={choice} value={choice}>
            {text}
          </option>
        ))}
      </select>
    </div>
  )
}

export function Faults({
  problem,
  onIgnore,
}: {
  problem: Problem
  onIgnore: (column: string) => void
}): VNode {
  const { issues } = problem
  const count =
    issues.length === 1
      ? 'one fault'
      : `${issues.length >= MAX_ISSUES ? 'at least ' : ''}${issues.length} faults`
  return (
    <>
      <ProblemNote problem={problem} message={`The file has ${count}, and nothing was stored`} />
      <ul class="faults" tabIndex={0} aria-label="Faults">
        {issues.map(({ row, path: [column], message, details }, place) => (
          <li key={place}>
            <strong>
              {row === undefined ? 'The file' : `Row ${row}`}
              {column !== undefined && <bdi>, {column}</bdi>}:
            </strong>{' '}
            {/* The dialog asks for what the API has options for. */}
            {asSentence(
              plainly(message.replace(/(\. Set|, or set|, or name it in) the option [^.]*/, '')),
            )}{' '}
            {details?.option === 'ignore' && (
              <button type="button" class="link" onClick={() => onIgnore(String(column))}>
                Leave it out
              </button>
            )}
          </li>
        ))}
      </ul>
    </>
  )
}
