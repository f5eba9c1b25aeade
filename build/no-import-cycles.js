import { existsSync, readFileSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import ts from 'typescript'

const importCache = new Map()

/** An ESLint rule that reports a file that imports itself through other files. */
export const noImportCycles = {
  create: (context) => ({
    Program(node) {
      // The file may have been edited since it was cached.
      importCache.delete(context.filename)
      const cycle = findImportPath(context.filename, context.filename, new Set())
      if (!cycle) return
      const names = cycle.map((file) => relative('src', file))
      context.report({ node, message: `Import cycle: ${names.join(' → ')}` })
    },
  }),
}

/** Returns a chain of imports that leads from one file to another, or `undefined` if there is none. */
function findImportPath(from, to, visited) {
  for (const next of importsOf(from)) {
    if (next === to) return [from, to]
    if (visited.has(next)) continue
    visited.add(next)
    const path = findImportPath(next, to, visited)
    if (path) return [from, ...path]
  }
  return undefined
}

/** The source files that `file` imports, including type-only and dynamic imports. */
function importsOf(file) {
  if (!importCache.has(file)) {
    const names = ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles.map(({ fileName }) => fileName)
    const paths = names
      .filter((name) => name.startsWith('.'))
      .map((name) => resolve(dirname(file), name.replace(/js$/, 'ts')))
    importCache.set(file, paths.filter(existsSync))
  }
  return importCache.get(file)
}
