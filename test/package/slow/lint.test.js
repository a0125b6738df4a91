import { ESLint } from 'eslint'
import t from 'tap'
import { inProject } from '../../support/process.js'

// In CI, typescript-eslint would read each file from disk and ignore the text given here.
process.env.TSESTREE_SINGLE_RUN = 'false'

const eslint = new ESLint({ cwd: inProject('.') })
const rulesBroken = async (file, text) =>
  (await eslint.lintText(text, { filePath: inProject(file) }))[0].messages.map(({ ruleId }) => ruleId)

t.test('a layer cannot import from above', async (t) => {
  const cases = [
    ['src/core/helpers/ids.ts', '../../db/store/store.js'],
    ['src/db/store/store.ts', '../../services/accounts/users.js'],
    ['src/services/accounts/users.ts', 'fastify'],
    ['src/services/accounts/users.ts', 'surrealdb'],
    ['plugins/ctx.ts', '../routes/route.js'],
    ['routes/built-in/batch.ts', '../../src/db/store/store.js'],
    ['schema/plugin.ts', '../plugins/ctx.js'],
    ['schema/plugin.ts', '../src/app.js'],
    ['src/tickets/pages.ts', '../core/errors/errors.js'],
    ['src/tickets/pages.ts', '../../routes/route.js'],
  ]
  for (const [file, source] of cases) {
    t.strictSame(
      await rulesBroken(file, `export * from '${source}'\n`),
      ['@typescript-eslint/no-restricted-imports'],
      `${file}: ${source}`,
    )
  }
})

t.test('a Result cannot be dropped', async (t) => {
  for (const statement of ['err(1)', 'await errAsync(1)', 'void errAsync(1).map(String)']) {
    t.ok(
      (
        await rulesBroken(
          'src/core/helpers/ids.ts',
          `import { err, errAsync } from 'neverthrow'\n${statement}\n`,
        )
      ).includes('duet/no-dropped-result'),
      statement,
    )
  }
})
