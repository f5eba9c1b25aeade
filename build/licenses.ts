import { readdirSync, readFileSync } from 'node:fs'
import type { Plugin } from 'esbuild'

/** Writes the licenses of all bundled packages to dist/THIRD-PARTY-LICENSES.txt. */
export const licenses: Plugin = {
  name: 'licenses',
  setup(build) {
    build.initialOptions.metafile = true
    build.onEnd(({ metafile, outputFiles }) => {
      const inputs = Object.keys(metafile?.inputs ?? {})
      const directories = new Set(
        inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
      )
      const text = [
        'These packages are bundled into this directory.\n',
        ...[...directories].sort().map(notice),
      ].join('\n')
      const path = `${process.cwd()}/dist/THIRD-PARTY-LICENSES.txt`
      outputFiles?.push({ path, text, contents: Buffer.from(text), hash: '' })
    })
  },
}

function notice(directory: string): string {
  const manifest = readFileSync(`${directory}/package.json`, 'utf8')
  const { name, version } = JSON.parse(manifest) as Record<string, string>
  const licenseFile = readdirSync(directory).find((file) => /^licen[cs]e/i.test(file))
  if (!licenseFile) throw new Error(`${name} is bundled, but has no license file.`)
  return `--- ${name} ${version} ---\n\n${readFileSync(`${directory}/${licenseFile}`, 'utf8').trim()}\n`
}
