import { isBuiltin } from 'node:module'
import type { Options } from 'tsup'

const IMPORT = /^import (?:(\w+)(?:, )?)?(\{[^}]*\})? from ("node:[\w/]+");$/gm

/**
 * Makes the ESM build require Node's modules. An import of one runs all of its lazy getters, which loads far more
 * than we use. And the CommonJS parts of execa need a `require`, which an ES module lacks.
 */
export const directBuiltins: NonNullable<Options['plugins']>[number] = {
  name: 'direct-builtins',
  renderChunk(code, { path }) {
    if (!path.endsWith('.js')) return undefined
    const body = code
      .replace(IMPORT, (_, whole: string | undefined, names: string | undefined, id: string) =>
        [whole, names?.replaceAll(' as ', ': ')]
          .flatMap((target) => (target ? `var ${target} = builtin(${id});` : []))
          .join(' '),
      )
      .replace(/\b__require\("([\w:/]+)"\)/g, (call, id: string) =>
        isBuiltin(id) ? `builtin("${id}")` : call,
      )
    if (body === code) return undefined
    const head =
      'import { createRequire } from "node:module";\nvar builtin = process.getBuiltinModule ?? createRequire(process.execPath);\n'
    return { code: head + body }
  },
}
