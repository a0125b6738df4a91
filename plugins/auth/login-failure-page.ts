import type { onSendHookHandler } from 'fastify'
import { z } from 'zod'
import { escapeHtml, parseJson } from '../../src/core/helpers/text.js'
import { DUET } from '../../src/core/request/keys.js'
import { basePathOf } from '../../src/core/settings/settings.js'

const problemSchema = z.object({ detail: z.string(), req_id: z.string() })

/** Nobody's script reads the answer to a browser's login, so a person gets the problem as a page. */
export const showFailureAsPage: onSendHookHandler = ({ headers, server }, reply, payload, next) => {
  const isForPerson = reply.statusCode >= 400 && headers.accept?.includes('text/html')
  const problem =
    isForPerson &&
    typeof payload === 'string' &&
    problemSchema.safeParse(parseJson(payload).unwrapOr(null)).data
  if (!problem) {
    next()
    return
  }
  const why = reply.statusCode === 401 ? 'The identity provider did not confirm it' : problem.detail
  reply.type('text/html; charset=utf-8')
  next(
    null,
    `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark"><link rel="icon" href="data:,"><title>The login failed</title>
<main style="max-width: 24rem; margin: 12vh auto; padding: 0 1rem; font: 16px/1.5 system-ui, sans-serif">
<h1>The login failed</h1><p>${escapeHtml(why)}.</p><p><small>Request ${escapeHtml(problem.req_id)}</small></p>
<p><a href="${escapeHtml(basePathOf(server[DUET].settings))}/">Start again</a></p></main></html>
`,
  )
}
