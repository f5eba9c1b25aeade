import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** Installs packages that are too large for `npm ci`, and caches them. Returns the path of their node_modules. */
export function installTools(name, dependencies) {
  const directory = join(tmpdir(), `anyopen-${name}-tools`)
  const manifest = JSON.stringify({ dependencies })
  const stamp = join(directory, 'installed')
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== manifest) {
    mkdirSync(directory, { recursive: true })
    writeFileSync(join(directory, 'package.json'), manifest)
    execFileSync('npm', ['install', '--force', '--ignore-scripts', '--no-bin-links'], {
      cwd: directory,
      stdio: 'pipe',
    })
    writeFileSync(stamp, manifest)
  }
  return join(directory, 'node_modules')
}

/** Installs programs from conda-forge, and caches them. Returns their directory, or `undefined` without micromamba. */
export function installFromConda(name, packages) {
  const directory = join(tmpdir(), `anyopen-${name}-programs`)
  const stamp = join(directory, 'installed')
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== packages.join()) {
    if (spawnSync('micromamba', ['--version']).error) return undefined
    rmSync(directory, { recursive: true, force: true })
    const flags = ['--yes', '--quiet', '--override-channels', '--channel', 'conda-forge']
    execFileSync('micromamba', ['create', ...flags, '--prefix', directory, ...packages], { stdio: 'pipe' })
    writeFileSync(stamp, packages.join())
  }
  return join(directory, 'bin')
}

/** Unpacks Debian packages that conflict with installed ones, and caches them. Returns the root of their files. */
export function unpackFromDebian(name, packages) {
  const directory = join(tmpdir(), `anyopen-${name}-packages`)
  const stamp = join(directory, 'installed')
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== packages.join()) {
    rmSync(directory, { recursive: true, force: true })
    mkdirSync(directory)
    execFileSync('apt-get', ['download', ...packages], { cwd: directory, stdio: 'pipe' })
    for (const file of readdirSync(directory)) execFileSync('dpkg-deb', ['-x', file, '.'], { cwd: directory })
    writeFileSync(stamp, packages.join())
  }
  return directory
}
