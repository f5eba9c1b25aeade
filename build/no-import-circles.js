import { existsSync, readFileSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import ts from 'typescript'

const known = new Map()

/** The source files that `file` imports, also for types alone and on first use. */
function importsOf(file) {
  if (!known.has(file)) {
    const names = ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles.map(({ fileName }) => fileName)
    const paths = names
      .filter((name) => name.startsWith('.'))
      .map((name) => resolve(dirname(file), name.replace(/js$/, 'ts')))
    known.set(file, paths.filter(existsSync))
  }
  return known.get(file)
}

function wayTo(goal, file, seen) {
  for (const next of importsOf(file)) {
    if (next === goal) return [file, goal]
    const way = !seen.has(next) && wayTo(goal, next, seen.add(next))
    if (way) return [file, ...way]
  }
  return undefined
}

/** An ESLint rule. */
export const noImportCircles = {
  create: (context) => ({
    Program(node) {
      known.delete(context.filename)
      const way = wayTo(context.filename, context.filename, new Set())
      if (way) {
        context.report({
          node,
          message: `Imports run in a circle: ${way.map((file) => relative('src', file)).join(' → ')}`,
        })
      }
    },
  }),
}
