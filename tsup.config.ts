import { defineConfig, type Options } from 'tsup'
import { directBuiltins } from './build/direct-builtins.js'
import { licenses } from './build/licenses.js'
import { singleCoreChunk } from './build/single-core-chunk.js'
import { vendored } from './build/vendored.js'

// These packages are bundled, which is why they are devDependencies:
// - execa is ESM only, and its hundred files are slow to load.
// - jschardet would install six copies of its models.
// - zip.js would install 9 MB, and only its Deflate64 decoder is used. That file is not public, so its version is pinned.
const BUNDLED = {
  execa: 'node_modules/execa/index.js',
  jschardet: 'node_modules/jschardet/build/index.js',
  'zlib-streams': 'node_modules/@zip.js/zip.js/lib/core/streams/zlib-js/zlib-streams.min.js',
}

const shared: Options = { target: 'node20', removeNodeProtocol: false, inject: ['build/real-microtasks.js'] }
const library: Options = {
  ...shared,
  entry: ['src/index.ts'],
  // TypeScript 6 and later do not load Node's types automatically, and the handles extend Node's streams.
  dts: { banner: '/// <reference types="node" />' },
}

export default defineConfig([
  {
    ...library,
    format: 'esm',
    esbuildPlugins: [
      singleCoreChunk,
      vendored({ jschardet: BUNDLED.jschardet, 'zlib-streams': BUNDLED['zlib-streams'] }),
    ],
    plugins: [directBuiltins],
  },
  {
    ...library,
    format: 'cjs',
    esbuildPlugins: [vendored(BUNDLED)],
    // Jest does not support import() by default, so lazily loaded code uses require() instead.
    esbuildOptions(options) {
      options.supported = { 'dynamic-import': false }
    },
  },
  { ...shared, entry: BUNDLED, format: 'cjs', outDir: 'dist/vendor', esbuildPlugins: [licenses] },
])
