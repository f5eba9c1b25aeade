import type { Plugin } from 'esbuild'

/** Has these packages loaded from their own files in dist/vendor, so that a script parses them only if it needs them. */
export function vendored(...names: string[]): Plugin {
  return {
    name: 'vendored',
    setup(build) {
      const filter = new RegExp(`^(${names.join('|')})$`)
      build.onResolve({ filter }, ({ path }) => ({ path: `./vendor/${path}.cjs`, external: true }))
    },
  }
}
