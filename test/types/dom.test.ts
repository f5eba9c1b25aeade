// tsconfig.json has only Node's types. Many projects also load the DOM's, which declare web streams differently.
import { fileURLToPath } from 'node:url'
import ts from 'typescript'
import { expect, test } from 'vitest'

const pathTo = (name) => fileURLToPath(new URL(name, import.meta.url))

test("reading.ts also compiles with the DOM's types", () => {
  const { options } = ts.getParsedCommandLineOfConfigFile(pathTo('tsconfig.json'), {}, ts.sys)
  const program = ts.createProgram([pathTo('reading.ts')], {
    ...options,
    lib: [...options.lib, 'lib.dom.d.ts'],
  })
  const errors = ts.getPreEmitDiagnostics(program)
  expect(ts.formatDiagnostics(errors, ts.createCompilerHost(options))).toBe('')
})
