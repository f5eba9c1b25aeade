import { defineConfig } from 'tsup'

export default defineConfig({
  entry: ['src/index.ts'],
  format: ['esm', 'cjs'],
  target: 'node20',
  // TypeScript 6 and later load no global types unless asked, and the handles extend Node's streams.
  dts: { banner: '/// <reference types="node" />' },
  clean: true,
  removeNodeProtocol: false,
})
