import { isBuiltin } from 'node:module'
import type { Options } from 'tsup'

const BUILTIN_IMPORT = /^import (?:(\w+)(?:, )?)?(\{[^}]*\})? from ("node:[\w/]+");$/gm
const REQUIRE_CALL = /\b__require\("([\w:/]+)"\)/g
const PRELUDE =
  'import { createRequire } from "node:module";\nvar builtin = process.getBuiltinModule ?? createRequire(process.execPath);\n'

/**
 * Makes the ESM build load Node's built-in modules without `import`. Importing one runs all of its lazy getters, which
 * loads far more than we use. Also, the CommonJS parts of execa need a `require`, which an ES module does not have.
 */
export const directBuiltins: NonNullable<Options['plugins']>[number] = {
  name: 'direct-builtins',
  renderChunk(code, { path }) {
    if (!path.endsWith('.js')) return undefined
    const rewritten = code.replace(BUILTIN_IMPORT, rewriteImport).replace(REQUIRE_CALL, rewriteRequire)
    return rewritten === code ? undefined : { code: PRELUDE + rewritten }
  },
}

function rewriteImport(
  _: string,
  defaultName: string | undefined,
  namedImports: string | undefined,
  id: string,
): string {
  const destructuring = namedImports?.replaceAll(' as ', ': ')
  return [defaultName, destructuring]
    .filter(Boolean)
    .map((binding) => `var ${binding} = builtin(${id});`)
    .join(' ')
}

function rewriteRequire(call: string, id: string): string {
  return isBuiltin(id) ? `builtin("${id}")` : call
}
