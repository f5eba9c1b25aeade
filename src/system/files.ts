// File operations that differ between operating systems and runtimes.
import nodeFs, { constants } from 'node:fs'
import { codeOf } from '../errors.js'
import { onWindows, canWrapFdInSocket } from './runtime.js'
import { now, sleep } from './timers.js'

export type Fs = typeof nodeFs

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND, O_EXCL, O_NONBLOCK, O_NOCTTY } = constants

/**
 * Returns the flags that open a file in `mode` without blocking. A blocking call on a FIFO or a terminal cannot be
 * aborted, and it even keeps `process.exit()` from ending the process.
 */
export function openFlags(fs: Fs, mode: string): number | string {
  if (fs !== nodeFs || onWindows()) return mode
  const exclusive = mode.includes('x') ? O_EXCL : 0
  return accessFlag(mode) | creationFlags(mode) | exclusive | O_NONBLOCK | O_NOCTTY
}

function accessFlag(mode: string): number {
  if (mode.endsWith('+')) return O_RDWR
  return mode === 'r' ? O_RDONLY : O_WRONLY
}

function creationFlags(mode: string): number {
  if (mode.startsWith('r')) return 0
  return O_CREAT | (mode.startsWith('a') ? O_APPEND : O_TRUNC)
}

/** A path such as `/dev/stdout` may lead to a regular file, but a shell has opened that file and is still using it. */
function isDescriptorPath(path: string): boolean {
  return /^\/(dev\/(std(in|out|err)$|fd\/)|proc\/[^/]+\/fd\/)/.test(path)
}

export function isStdinPath(path: string): boolean {
  return /^\/(dev\/stdin|(dev|proc\/self)\/fd\/0)$/.test(path)
}

/** Whether the file at this path can be replaced by renaming another file over it. */
export function isReplaceable(path: string): boolean {
  return !isDescriptorPath(path) && !/^\/(proc|sys)\//.test(path)
}

/** Whether the event loop can wait on a FIFO. On macOS, it is never told that the last writer has closed. */
export function canWatchFifos(): boolean {
  return process.platform === 'linux' && canWrapFdInSocket()
}

// The first call of canWatchFifos() loads a module, which costs as much as this many stat calls.
const STATS_PER_MODULE_LOAD = 100

let openCount = 0

/**
 * Whether `path` is a FIFO that the event loop cannot watch. In that case, only a blocking open can tell a writer
 * that has not connected yet from one that has already closed.
 */
export function needsBlockingOpen(fs: Fs, path: string): boolean {
  if (fs !== nodeFs || onWindows() || isDescriptorPath(path)) return false
  openCount++
  if (openCount > STATS_PER_MODULE_LOAD && canWatchFifos()) return false
  try {
    return fs.statSync(path).isFIFO() && !canWatchFifos()
  } catch {
    // The open call that follows reports the error.
    return false
  }
}

const RENAME_TIMEOUT_MS = 5000
const MIN_RENAME_DELAY_MS = 5
const MAX_RENAME_DELAY_MS = 100

/**
 * Renames a file over another one, and retries on Windows. There a rename fails while any program has the target
 * open, as virus scanners and editors briefly do.
 */
export async function renameOver(fs: Fs, from: string, to: string, isAborted: () => boolean): Promise<void> {
  const deadline = now() + RENAME_TIMEOUT_MS
  let delay = MIN_RENAME_DELAY_MS
  while (!isAborted()) {
    try {
      return fs.renameSync(from, to)
    } catch (error) {
      const retryable = onWindows() && ['EPERM', 'EBUSY', 'EACCES'].includes(codeOf(error) as string)
      if (!retryable || now() > deadline) throw error
    }
    await sleep(delay)
    delay = Math.min(delay * 2, MAX_RENAME_DELAY_MS)
  }
}

// The smallest PIPE_BUF that POSIX allows. A write of up to this many bytes to a pipe is atomic.
const ATOMIC_WRITE_SIZE = 512

/** Writes as many bytes as the descriptor accepts now, and returns the count. Throws EAGAIN only if it accepts none. */
export function writeSome(fd: number, bytes: Buffer): number {
  if (!('deno' in process.versions)) return nodeFs.writeSync(fd, bytes)
  // Deno also throws after a partial write, and does not say how many bytes it wrote.
  let written = 0
  try {
    while (written < bytes.length) {
      written += nodeFs.writeSync(fd, bytes.subarray(written, written + ATOMIC_WRITE_SIZE))
    }
  } catch (error) {
    if (written === 0) throw error
  }
  return written
}
