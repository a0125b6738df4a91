import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import tseslint from 'typescript-eslint'

/** Flags a Result that stands as a statement. The best-known lint plugin for neverthrow is unmaintained. */
const noDroppedResult = {
  meta: { type: 'problem', messages: { dropped: 'This Result is dropped. Return it, or handle its error.' } },
  create(context) {
    const isResult = (type) =>
      type.isUnion()
        ? type.types.some(isResult)
        : ['Ok', 'Err', 'ResultAsync'].includes(type.getSymbol()?.name)
    return {
      ExpressionStatement({ expression }) {
        const node = expression.operator === 'void' ? expression.argument : expression
        if (node.type === 'AssignmentExpression') return
        if (isResult(context.sourceCode.parserServices.getTypeAtLocation(node)))
          context.report({ node, messageId: 'dropped' })
      },
    }
  },
}

const folders = (...names) => ({
  regex: `^\\.\\.?/(.*/)?(${names.join('|')})/`,
  message: 'See the layers in docs/architecture.md.',
})
const composition = {
  regex: '/(app|index|resource|start|testing)\\.js$|/(cli|tickets)/',
  message: 'Only the top layer may import this.',
}
const transports = {
  regex: '^(@?fastify|graphql|mercurius|@pothos)',
  message: 'This layer knows no transport.',
}
const surreal = { regex: '^@?surrealdb', message: 'Only src/db knows SurrealDB.' }
const pluginTypesOnly = { ...folders('plugins'), allowTypeImports: true }

const layer = (folder, ...patterns) => ({
  files: [`${folder}/**/*.ts`],
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns: [composition, ...patterns] }] },
})

export default defineConfig(
  { ignores: ['**/dist/', '**/node_modules/', '.tap/', 'data/', 'examples/rest-client/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.{ts,tsx}'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { duet: { rules: { 'no-dropped-result': noDroppedResult } } },
    rules: {
      'duet/no-dropped-result': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  layer('src/core', folders('db', 'services', 'plugins', 'routes', 'schema'), transports, surreal),
  layer('src/db', folders('services', 'plugins', 'routes', 'schema'), transports),
  layer('src/services', folders('plugins', 'routes', 'schema'), transports, surreal),
  {
    files: ['src/tickets/**/*.ts'],
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '^\\.\\./(?!index\\.js$)', message: 'The ticket service imports only what users can.' },
            surreal,
          ],
        },
      ],
    },
  },
  {
    files: ['src/console/**/*.{ts,tsx}'],
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              ...folders('core', 'db', 'services', 'plugins', 'routes', 'schema'),
              allowTypeImports: true,
            },
          ],
        },
      ],
    },
  },
  layer('plugins', folders('routes', 'schema'), surreal),
  layer('routes', folders('db', 'schema'), pluginTypesOnly, surreal),
  layer('schema', folders('db', 'routes'), pluginTypesOnly, surreal),
)
