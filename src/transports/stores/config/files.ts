// Reads the config files of the vendors' command-line tools.
import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { codeOf, invalidArgument } from '../../../errors.js'
import { isPermissionDenied } from '../../../system/runtime.js'
import { parseIni, type Section } from './ini.js'

export type Settings = ReadonlyMap<string, string>

const UNREADABLE_FILE_CODES = ['ENOENT', 'ENOTDIR', 'EISDIR', 'EACCES']

/** A file that is missing or cannot be read has no settings. */
export function readSection(path: string, name: string): Settings {
  const { sections, problem } = parseIni(readIfAccessible(expandPath(path)), path)
  assertNoProblem(problem)
  return settingsOf(sections.get(name))
}

export function settingsOf(section: Section | undefined): Settings {
  assertNoProblem(section?.problem)
  return section?.settings ?? new Map()
}

/** A line that cannot be parsed may have been meant to change the host or the identity, so it is not ignored. */
export function assertNoProblem(problem: string | undefined): void {
  if (problem) throw invalidArgument(`Cannot use a config file: ${problem}.`)
}

/** Expands `~`, and variables in the forms `$NAME`, `${NAME}` and `%NAME%`. */
export function expandPath(path: string): string {
  const expanded = path.replace(
    /\$\w+|\$\{\w+\}|%\w+%/g,
    (variable) => process.env[variable.replace(/\W/g, '')] ?? variable,
  )
  return /^~[\\/]/.test(expanded) ? join(homedir(), expanded.slice(2)) : expanded
}

export function readIfAccessible(path: string): string {
  try {
    return readFileSync(path, 'utf8')
  } catch (error) {
    if (UNREADABLE_FILE_CODES.includes(codeOf(error) as string) || isPermissionDenied(error)) return ''
    throw error
  }
}
