// Finds programs on PATH, and runs system tools such as ps.
import { execFileSync } from 'node:child_process'
import { accessSync, constants, statSync } from 'node:fs'
import { delimiter, resolve } from 'node:path'
import { isPermissionDenied, onWindows } from '../runtime.js'

/** Returns the path to spawn for `name`, or `undefined` if there is no such program. */
export function findProgram(name: string, env = process.env, cwd = '.'): string | undefined {
  const candidates = onWindows() ? windowsCandidates(name, env, cwd) : posixCandidates(name, env, cwd)
  let wasDenied = false
  for (const path of candidates) {
    try {
      if (!statSync(path, { throwIfNoEntry: false })?.isFile()) continue
      accessSync(path, constants.X_OK)
      return path
    } catch (error) {
      wasDenied ||= isPermissionDenied(error)
    }
  }
  // Under a permission model, we may be allowed to run a program from a directory that we cannot read.
  return wasDenied ? name : undefined
}

function posixCandidates(name: string, env: NodeJS.ProcessEnv, cwd: string): string[] {
  const directories = name.includes('/') ? [''] : (env.PATH ?? '/usr/bin:/bin').split(delimiter)
  return directories.map((directory) => resolve(cwd, directory, name))
}

function windowsCandidates(name: string, env: NodeJS.ProcessEnv, cwd: string): string[] {
  const directories = /[\\/]/.test(name) ? [''] : (readWindowsList(env, 'PATH') ?? [])
  const extensions = [...(readWindowsList(env, 'PATHEXT') ?? ['.com', '.exe', '.bat', '.cmd']), '']
  return directories.flatMap((directory) =>
    extensions.map((extension) => resolve(cwd, directory, name + extension)),
  )
}

/** Splits a variable such as PATH. On Windows, its name is case-insensitive and its entries may be quoted. */
function readWindowsList(env: NodeJS.ProcessEnv, name: string): string[] | undefined {
  const key = Object.keys(env).find((other) => other.toUpperCase() === name) ?? name
  return env[key]?.replaceAll('"', '').split(delimiter)
}

/** Returns PATH with the standard directories of system tools appended. */
export function toolPath(): string {
  return [process.env.PATH, '/usr/bin', '/bin'].filter(Boolean).join(':')
}

/** Runs a system tool and returns its output, or `undefined` if it cannot run or its exit code is above `maxExitCode`. */
export function runToolSync(program: string, args: string[], maxExitCode = 0): string | undefined {
  // Windows looks for a program in the working directory first, so that must be a trusted directory.
  const context = onWindows()
    ? { cwd: process.env.SystemRoot }
    : { env: { ...process.env, PATH: toolPath() } }
  try {
    return execFileSync(program, args, {
      ...context,
      encoding: 'latin1',
      stdio: ['ignore', 'pipe', 'ignore'],
    })
  } catch (error) {
    const { status, stdout, stderr } = error as { status?: number | null; stdout?: string; stderr?: string }
    return status && status <= maxExitCode && !stderr ? stdout : undefined
  }
}
