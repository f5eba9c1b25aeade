import { execFileSync } from 'node:child_process'
import { accessSync, constants, statSync } from 'node:fs'
import { delimiter, resolve } from 'node:path'
import { isPermissionDenied, onWindows } from '../runtime.js'

/** What to start for `name`, or `undefined` if there is no such program. */
export function findProgram(name: string, env = process.env, cwd = '.'): string | undefined {
  let unseen = false
  for (const path of candidates(name, env, cwd)) {
    try {
      if (!statSync(path, { throwIfNoEntry: false })?.isFile()) continue
      accessSync(path, constants.X_OK)
      return path
    } catch (error) {
      unseen ||= isPermissionDenied(error)
    }
  }
  // Under a permission model, a program can be started from a folder that cannot be read.
  return unseen ? name : undefined
}

function candidates(name: string, env: NodeJS.ProcessEnv, cwd: string): string[] {
  if (!onWindows()) {
    const folders = name.includes('/') ? [''] : (env.PATH ?? '/usr/bin:/bin').split(delimiter)
    return folders.map((folder) => resolve(cwd, folder, name))
  }
  const list = (key: string) =>
    env[Object.keys(env).find((other) => other.toUpperCase() === key) ?? key]
      ?.replaceAll('"', '')
      .split(delimiter)
  const folders = /[\\/]/.test(name) ? [''] : (list('PATH') ?? [])
  const suffixes = [...(list('PATHEXT') ?? ['.com', '.exe', '.bat', '.cmd']), '']
  return folders.flatMap((folder) => suffixes.map((suffix) => resolve(cwd, folder, name + suffix)))
}

/** Our PATH, with the folders of the system's own tools after it. */
export function toolPath(): string {
  return [process.env.PATH, '/usr/bin', '/bin'].filter(Boolean).join(':')
}

/** What one of the system's tools prints, or `undefined` if it cannot run or ends with a status above `worst`. */
export function askTool(program: string, args: string[], worst = 0): string | undefined {
  // Windows looks for a program in the working directory first.
  const place = onWindows() ? { cwd: process.env.SystemRoot } : { env: { ...process.env, PATH: toolPath() } }
  try {
    return execFileSync(program, args, { ...place, encoding: 'latin1', stdio: ['ignore', 'pipe', 'ignore'] })
  } catch (error) {
    const { status, stdout, stderr } = error as { status?: number | null; stdout?: string; stderr?: string }
    return status && status <= worst && !stderr ? stdout : undefined
  }
}
