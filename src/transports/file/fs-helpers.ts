// Helpers for calling `fs`, and for building errors that look like Node's own.
import nodeFs from 'node:fs'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Fs } from '../../system/files.js'

type Callback<Value> = (error: NodeJS.ErrnoException | null, value: Value) => void

export function fsOf(options: OpenOptions): Fs {
  return (options.fs as Fs | undefined) ?? nodeFs
}

/** Runs a callback-style `fs` function as a promise. It adds the path, which errors for a descriptor lack. */
export function callFs<Value = void>(
  path: string,
  start: (callback: Callback<Value>) => void,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    start((error, value) => (error ? reject(withPath(error, path)) : resolve(value)))
  })
}

export async function readFirstBytes(fs: Fs, path: string, count: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafe(count)
  const fd = await callFs<number>(path, (done) => fs.open(path, 'r', done))
  const reading = callFs<number>(path, (done) => fs.read(fd, buffer, 0, buffer.length, 0, done))
  const bytesRead = await reading.finally(() => fs.closeSync(fd))
  return buffer.subarray(0, bytesRead)
}

/** Adds the path to an error and to its message, unless it already has one. */
export function withPath(error: NodeJS.ErrnoException, path: string): NodeJS.ErrnoException {
  if (error.path !== undefined) return error
  error.path = path
  return withMessage(error, `${error.message} '${path}'`)
}

/** Replaces the message of an error, in its stack too. */
export function withMessage<Failure extends Error>(error: Failure, message: string): Failure {
  return Object.assign(error, { stack: error.stack?.replace(error.message, () => message), message })
}

/** Builds an error like Node's own, for a problem that is detected before a system call would report it. */
export function fileError(
  code: 'EISDIR' | 'EEXIST' | 'ELOOP' | 'ENOENT' | 'EACCES',
  path: string,
  syscall = 'open',
): NodeJS.ErrnoException {
  const description = {
    EISDIR: 'illegal operation on a directory',
    EEXIST: 'file already exists',
    ELOOP: 'too many symbolic links encountered',
    ENOENT: 'no such file or directory',
    EACCES: 'permission denied',
  }[code]
  const error = Object.assign(new Error(`${code}: ${description}, ${syscall}`), { code, syscall })
  return withPath(error, path)
}
