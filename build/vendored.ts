import type { Plugin } from 'esbuild'

/** Loads these packages from separate files in dist/vendor, so that a script parses them only when it needs them. */
export function vendored(...names: string[]): Plugin {
  return {
    name: 'vendored',
    setup(build) {
      const filter = new RegExp(`^(${names.join('|')})$`)
      build.onResolve({ filter }, ({ path }) => ({ path: `./vendor/${path}.cjs`, external: true }))
    },
  }
}
