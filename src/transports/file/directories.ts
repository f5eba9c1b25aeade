import { dirname } from 'node:path'
import { codeOf } from '../../errors.js'
import type { Fs } from '../../system/files.js'
import { call, withMessage } from './calls.js'

/** Makes the folders that a file is to be in. */
export function makeParentDirectories(fs: Fs, path: string): Promise<unknown> {
  // A folder named ~ is never what was meant, and is a danger to whoever removes it.
  if (/^~[\\/]/.test(path)) return Promise.resolve()
  return call<unknown>(path, (done) => fs.mkdir(dirname(path), { recursive: true }, done))
}

/** Adds to a bare ENOENT what is really missing. */
export function explainMissing(error: unknown, fs: Fs, path: string, creates: boolean): unknown {
  if (codeOf(error) !== 'ENOENT' || (error as NodeJS.ErrnoException).path !== path) return error
  const folder = dirname(path)
  if (/^~[\w-]*([\\/]|$)/.test(path)) {
    return withAdvice(error, 'Only a shell expands ~. Use path.join(os.homedir(), …).')
  }
  if (/^(\$\{?\w+\}?|%\w+%)[\\/]/.test(path)) {
    return withAdvice(error, 'Only a shell expands variables. Use process.env.')
  }
  if (fs.existsSync?.(folder) !== false) return error
  return withAdvice(
    error,
    `The folder ${folder} does not exist.${creates ? ' Pass { mkdir: true } to make it.' : ''}`,
  )
}

function withAdvice(thrown: unknown, advice: string): Error {
  const error = thrown as Error
  return withMessage(error, `${error.message}. ${advice}`)
}
