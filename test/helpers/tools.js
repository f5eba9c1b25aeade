import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** Installs packages that are too large for `npm ci`, and keeps them between runs. Returns their node_modules. */
export function installTools(name, dependencies) {
  const folder = join(tmpdir(), `anyopen-${name}-tools`)
  const manifest = JSON.stringify({ dependencies })
  const stamp = join(folder, 'installed')
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== manifest) {
    mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, 'package.json'), manifest)
    execFileSync('npm', ['install', '--force', '--ignore-scripts', '--no-bin-links'], {
      cwd: folder,
      stdio: 'pipe',
    })
    writeFileSync(stamp, manifest)
  }
  return join(folder, 'node_modules')
}
