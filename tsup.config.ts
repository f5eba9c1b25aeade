import { defineConfig, type Options } from 'tsup'
import { directBuiltins } from './build/direct-builtins.js'
import { licences } from './build/licences.js'
import { oneCoreChunk } from './build/one-core-chunk.js'
import { vendored } from './build/vendored.js'

// These are bundled, and so are development dependencies. execa is ESM only, and its hundred files are slow to load.
// tar-stream would install native add-ons for another runtime, and jschardet six copies of its models.
const BUNDLED = {
  execa: 'node_modules/execa/index.js',
  'tar-stream': 'node_modules/tar-stream/index.js',
  jschardet: 'node_modules/jschardet/build/index.js',
}

const shared: Options = { target: 'node20', removeNodeProtocol: false, inject: ['build/real-microtasks.js'] }
const ours: Options = {
  ...shared,
  entry: ['src/index.ts'],
  // TypeScript 6 and later load no global types unless asked, and the handles extend Node's streams.
  dts: { banner: '/// <reference types="node" />' },
}

export default defineConfig([
  {
    ...ours,
    format: 'esm',
    esbuildPlugins: [oneCoreChunk, vendored('jschardet')],
    plugins: [directBuiltins],
  },
  {
    ...ours,
    format: 'cjs',
    esbuildPlugins: [vendored(...Object.keys(BUNDLED))],
    // Jest has no import() by default, so what loads on first use does so by require().
    esbuildOptions: (options) => void (options.supported = { 'dynamic-import': false }),
  },
  { ...shared, entry: BUNDLED, format: 'cjs', outDir: 'dist/vendor', esbuildPlugins: [licences] },
])
