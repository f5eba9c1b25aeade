import { readdirSync, readFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import type { Plugin } from 'esbuild'

const ENTRY = resolve('src/index.ts')

/**
 * Puts all the code that a script needs at startup into one chunk, by making every lazily loaded file import the entry
 * point. Otherwise esbuild creates a chunk for each set of lazy files that share code, and Node takes about a
 * millisecond to load each chunk.
 */
export const singleCoreChunk: Plugin = {
  name: 'single-core-chunk',
  setup(build) {
    const lazy = new Set(lazyFiles())
    build.onResolve({ filter: /^core$/ }, () => ({ path: ENTRY, sideEffects: true }))
    build.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      lazy.has(path) ? { contents: `import 'core'\n${readFileSync(path, 'utf8')}`, loader: 'ts' } : undefined,
    )
  },
}

/** The source files that are loaded with a dynamic `import()`. */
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
