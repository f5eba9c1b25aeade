import { accessSync, constants, statSync } from 'node:fs'
import { delimiter, resolve } from 'node:path'

/** The path of the executable that `name` would run, if there is one. */
export function findProgram(name: string, env = process.env, cwd = '.'): string | undefined {
  const folders = name.includes('/') ? [''] : (env.PATH ?? '/usr/bin:/bin').split(delimiter)
  const suffixes = process.platform === 'win32' ? ['', '.exe', '.com'] : ['']
  return folders
    .flatMap((folder) => suffixes.map((suffix) => resolve(cwd, folder, name + suffix)))
    .find(canRun)
}

function canRun(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false
    accessSync(path, constants.X_OK)
    return true
  } catch {
    return false
  }
}
