import { noImportCircles } from './build/no-import-circles.js'
import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'

// Imports run one way: each layer may use only those before it.
const LAYERS = [
  ['errors'],
  ['system'],
  ['spec'],
  ['text'],
  ['compression'],
  ['archives'],
  ['network'],
  ['transports'],
  ['handles'],
  ['open'],
  ['copy', 'run', 'terminal'],
]

const oneWay = LAYERS.slice(0, -1).map(([name], index) => ({
  files: [`src/${name}.ts`, `src/${name}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^[./]+/(${LAYERS.slice(index + 1)
              .flat()
              .join('|')})(/|\\.js$)`,
            message: 'That is a higher layer.',
          },
        ],
      },
    ],
  },
}))

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: ['error', 'multi-line'] } },
  {
    files: ['src/**', 'examples/**'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['src/**'],
    plugins: { local: { rules: { 'no-import-circles': noImportCircles } } },
    rules: { 'local/no-import-circles': 'error' },
  },
  oneWay,
)
