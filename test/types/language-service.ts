// Runs the TypeScript language service, as an editor does, on a script that imports the built declarations.
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import ts from 'typescript'

const pathTo = (name) => fileURLToPath(new URL(name, import.meta.url)).replaceAll('\\', '/')

export const DECLARATIONS = pathTo('../../dist/index.d.ts')
if (!existsSync(DECLARATIONS)) throw new Error('dist/index.d.ts is missing. Run `npm run build` first.')

// This file exists only in memory.
const SCRIPT = pathTo('script.ts')
const IMPORTS = "import { copy, createOpen, open, run, type OpenMode } from 'anyopen'\n"
const CURSOR = '‸'

const compilerOptions = {
  strict: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
  types: ['node'],
  paths: { anyopen: [DECLARATIONS] },
}

let script = IMPORTS

const service = ts.createLanguageService({
  getCompilationSettings: () => compilerOptions,
  getCurrentDirectory: () => pathTo('.'),
  getDefaultLibFileName: ts.getDefaultLibFilePath,
  getScriptFileNames: () => [SCRIPT],
  getScriptVersion: (path) => (path === SCRIPT ? script : ''),
  getScriptSnapshot(path) {
    const text = path === SCRIPT ? script : ts.sys.readFile(path)
    return text === undefined ? undefined : ts.ScriptSnapshot.fromString(text)
  },
  fileExists: ts.sys.fileExists,
  readFile: ts.sys.readFile,
})

/** Replaces the script with `code`, and returns the position of the cursor mark in it. */
function edit(code) {
  const marked = IMPORTS + code
  script = marked.replace(CURSOR, '')
  return marked.indexOf(CURSOR)
}

export const getProgram = () => service.getProgram()

/** The type errors in `code`. Each has its message and the code that an editor underlines. */
export function errorsIn(code) {
  edit(code)
  return service.getSemanticDiagnostics(SCRIPT).map((error) => ({
    message: ts.flattenDiagnosticMessageText(error.messageText, '\n'),
    underlined: script.slice(error.start, error.start + error.length),
  }))
}

/** The completion entries at the cursor mark. */
export function completionsAt(code) {
  return service.getCompletionsAtPosition(SCRIPT, edit(code), {})?.entries ?? []
}

/** The description in the hover text at the cursor mark, without tags such as `@default`. */
export function hoverAt(code) {
  return ts.displayPartsToString(service.getQuickInfoAtPosition(SCRIPT, edit(code))?.documentation)
}
