import { noImportCycles } from './build/no-import-cycles.js'
import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'

// Each layer may import only from the layers that are listed before it.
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

const layerRules = LAYERS.slice(0, -1).map(([name], index) => {
  const higherLayers = LAYERS.slice(index + 1).flat()
  const pattern = {
    regex: `^[./]+/(${higherLayers.join('|')})(/|\\.js$)`,
    message: `The layer '${name}' must not import from a higher layer. See docs/architecture.md.`,
  }
  return {
    files: [`src/${name}.ts`, `src/${name}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns: [pattern] }] },
  }
})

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
    plugins: { local: { rules: { 'no-import-cycles': noImportCycles } } },
    rules: { 'local/no-import-cycles': 'error' },
  },
  layerRules,
)
