import { readdirSync, readFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { defineConfig, type Options } from 'tsup'

const ENTRY = resolve('src/index.ts')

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

// esbuild makes a chunk for each set of lazy files that share code, and Node takes a millisecond to load each.
// With every lazy file importing the entry, all that a script needs at its start lands in one.
const oneCoreChunk: NonNullable<Options['esbuildPlugins']>[number] = {
  name: 'one-core-chunk',
  setup(build) {
    if (!build.initialOptions.splitting) return
    const lazy = new Set(lazyFiles())
    build.onResolve({ filter: /^core$/ }, () => ({ path: ENTRY, sideEffects: true }))
    build.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      lazy.has(path) ? { contents: `import 'core'\n${readFileSync(path, 'utf8')}`, loader: 'ts' } : undefined,
    )
  },
}

export default defineConfig({
  entry: ['src/index.ts'],
  format: ['esm', 'cjs'],
  target: 'node20',
  // TypeScript 6 and later load no global types unless asked, and the handles extend Node's streams.
  dts: { banner: '/// <reference types="node" />' },
  clean: true,
  removeNodeProtocol: false,
  esbuildPlugins: [oneCoreChunk],
})
