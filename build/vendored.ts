import type { Plugin } from 'esbuild'

/**
 * Loads these modules from separate files in dist/vendor, so that a script parses them only when it needs them.
 * `files` maps each name to its file. The source imports a module by that name, or by a relative path to that file.
 */
export function vendored(files: Record<string, string>): Plugin {
  return {
    name: 'vendored',
    setup(build) {
      for (const [name, file] of Object.entries(files)) {
        const filter = new RegExp(`^${name}$|/${file}$`)
        build.onResolve({ filter }, () => ({ path: `./vendor/${name}.cjs`, external: true }))
      }
    },
  }
}
