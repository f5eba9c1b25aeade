import { readdirSync, readFileSync } from 'node:fs'
import type { Plugin } from 'esbuild'

/** Adds the licences of the packages that are bundled to the output. */
export const licences: Plugin = {
  name: 'licences',
  setup(build) {
    build.initialOptions.metafile = true
    build.onEnd(({ metafile, outputFiles }) => {
      const inputs = Object.keys(metafile?.inputs ?? {})
      const folders = new Set(
        inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
      )
      const text = [
        'These packages are bundled into this folder.\n',
        ...[...folders].sort().map(notice),
      ].join('\n')
      const path = `${process.cwd()}/dist/THIRD-PARTY-LICENSES.txt`
      outputFiles?.push({ path, text, contents: Buffer.from(text), hash: '' })
    })
  },
}

function notice(folder: string): string {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8')) as Record<
    string,
    string
  >
  const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file))
  if (!licence) throw new Error(`${name} is bundled, but has no licence file.`)
  return `--- ${name} ${version} ---\n\n${readFileSync(`${folder}/${licence}`, 'utf8').trim()}\n`
}
