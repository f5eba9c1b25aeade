import { dirname } from 'node:path'
import { codeOf } from '../../errors.js'
import type { Fs } from '../../system/files.js'
import { callFs, withMessage } from './fs-helpers.js'

export function makeParentDirectories(fs: Fs, path: string): Promise<unknown> {
  // Nobody wants a directory named ~, and trying to remove it in a shell can delete the home directory.
  if (/^~[\\/]/.test(path)) return Promise.resolve()
  return callFs<unknown>(path, (done) => fs.mkdir(dirname(path), { recursive: true }, done))
}

/** Adds the likely cause to an ENOENT error. */
export function explainMissing(error: unknown, fs: Fs, path: string, createsFile: boolean): unknown {
  if (codeOf(error) !== 'ENOENT' || (error as NodeJS.ErrnoException).path !== path) return error
  const directory = dirname(path)
  if (/^~[\w-]*([\\/]|$)/.test(path)) {
    return withAdvice(error, 'Only a shell expands ~. Use path.join(os.homedir(), …).')
  }
  if (/^(\$\{?\w+\}?|%\w+%)[\\/]/.test(path)) {
    return withAdvice(error, 'Only a shell expands variables. Use process.env.')
  }
  if (fs.existsSync?.(directory) !== false) return error
  const fix = createsFile ? ' Pass { mkdir: true } to create it.' : ''
  return withAdvice(error, `The directory ${directory} does not exist.${fix}`)
}

function withAdvice(thrown: unknown, advice: string): Error {
  const error = thrown as Error
  return withMessage(error, `${error.message}. ${advice}`)
}
