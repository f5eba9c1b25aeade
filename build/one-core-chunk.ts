import { readdirSync, readFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import type { Plugin } from 'esbuild'

const ENTRY = resolve('src/index.ts')

/**
 * esbuild makes a chunk for each set of lazy files that share code, and Node takes a millisecond to load each.
 * With every lazy file importing the entry, all that a script needs at its start lands in one.
 */
export const oneCoreChunk: Plugin = {
  name: 'one-core-chunk',
  setup(build) {
    const lazy = new Set(lazyFiles())
    build.onResolve({ filter: /^core$/ }, () => ({ path: ENTRY, sideEffects: true }))
    build.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      lazy.has(path) ? { contents: `import 'core'\n${readFileSync(path, 'utf8')}`, loader: 'ts' } : undefined,
    )
  },
}

/** The source files that are loaded on first use. */
function lazyFiles(): string[] {
  const files = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith('.ts'),
  )
  return files.flatMap((name) =>
    Array.from(readFileSync(`src/${name}`, 'utf8').matchAll(/import\('(\..*?)\.js'\)/g), ([, path]) =>
      resolve('src', dirname(name), `${path}.ts`),
    ),
  )
}
