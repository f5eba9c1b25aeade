import { defineConfig, type Options } from 'tsup'
import { directBuiltins } from './build/direct-builtins.js'
import { licences } from './build/licences.js'
import { oneCoreChunk } from './build/one-core-chunk.js'

// Development dependencies are bundled. execa is ESM only, and its hundred files are slow to load. tar-stream would
// install megabytes of native add-ons for another runtime.
const shared: Options = {
  entry: ['src/index.ts'],
  target: 'node20',
  // TypeScript 6 and later load no global types unless asked, and the handles extend Node's streams.
  dts: { banner: '/// <reference types="node" />' },
  removeNodeProtocol: false,
  inject: ['build/real-microtasks.js'],
}

export default defineConfig([
  { ...shared, format: 'esm', esbuildPlugins: [oneCoreChunk, licences], plugins: [directBuiltins] },
  {
    ...shared,
    format: 'cjs',
    // Jest has no import() by default, so what loads on first use does so by require().
    esbuildOptions: (options) => void (options.supported = { 'dynamic-import': false }),
  },
])
