import nodeFs from 'node:fs'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Fs } from '../../system/files.js'

type Callback<Value> = (error: NodeJS.ErrnoException | null, value: Value) => void

export function fsOf(options: OpenOptions): Fs {
  return (options.fs as Fs | undefined) ?? nodeFs
}

/** Awaits a callback function of `fs`. Node's errors for a descriptor lack the path, so it is added. */
export function call<Value = void>(path: string, start: (callback: Callback<Value>) => void): Promise<Value> {
  return new Promise((resolve, reject) => {
    start((error, value) => (error ? reject(withPath(error, path)) : resolve(value)))
  })
}

export async function readFirstBytes(fs: Fs, path: string, count: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafe(count)
  const fd = await call<number>(path, (done) => fs.open(path, 'r', done))
  const reading = call<number>(path, (done) => fs.read(fd, buffer, 0, buffer.length, 0, done))
  return buffer.subarray(0, await reading.finally(() => fs.closeSync(fd)))
}

export function withPath(error: NodeJS.ErrnoException, path: string): NodeJS.ErrnoException {
  if (error.path !== undefined) return error
  return withMessage(Object.assign(error, { path }), `${error.message} '${path}'`)
}

export function withMessage<Failure extends Error>(error: Failure, message: string): Failure {
  return Object.assign(error, { stack: error.stack?.replace(error.message, () => message), message })
}

/** An error in the form of Node's own, for a fault that is found before the system would report it. */
export function fileError(
  code: 'EISDIR' | 'EEXIST' | 'ELOOP' | 'ENOENT' | 'EACCES',
  path: string,
): NodeJS.ErrnoException {
  const meaning = {
    EISDIR: 'illegal operation on a directory',
    EEXIST: 'file already exists',
    ELOOP: 'too many symbolic links encountered',
    ENOENT: 'no such file or directory',
    EACCES: 'permission denied',
  }[code]
  return withPath(Object.assign(new Error(`${code}: ${meaning}, open`), { code, syscall: 'open' }), path)
}
