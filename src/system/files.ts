// Where systems and runtimes differ about files.
import nodeFs, { constants } from 'node:fs'
import { codeOf } from '../errors.js'
import { onWindows, socketsTakeDescriptors } from './runtime.js'
import { now, sleep } from './timers.js'

export type Fs = typeof nodeFs

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND, O_EXCL, O_NONBLOCK, O_NOCTTY } = constants

/** A blocking call on a FIFO or a terminal cannot be aborted, and keeps even process.exit() from ending the process. */
export function openFlags(fs: Fs, mode: string): number | string {
  if (fs !== nodeFs || onWindows()) return mode
  const access = mode.endsWith('+') ? O_RDWR : mode === 'r' ? O_RDONLY : O_WRONLY
  const creation = mode.startsWith('r') ? 0 : O_CREAT | (mode.startsWith('a') ? O_APPEND : O_TRUNC)
  return access | creation | (mode.includes('x') ? O_EXCL : 0) | O_NONBLOCK | O_NOCTTY
}

/** Such a path may lead to a regular file, but one that a shell has opened and goes on using. */
function namesDescriptor(path: string): boolean {
  return /^\/(dev\/(std(in|out|err)$|fd\/)|proc\/[^/]+\/fd\/)/.test(path)
}

export function isStdinPath(path: string): boolean {
  return /^\/(dev\/stdin|(dev|proc\/self)\/fd\/0)$/.test(path)
}

/** Whether a file under this path can be put aside for another. */
export function isReplaceable(path: string): boolean {
  return !namesDescriptor(path) && !/^\/(proc|sys)\//.test(path)
}

/** Whether the event loop can wait on a FIFO. On macOS it never learns that the last writer has closed. */
export function canWatchFifos(): boolean {
  return process.platform === 'linux' && socketsTakeDescriptors()
}

let opens = 0

/** Without the event loop, only a blocking open tells a FIFO whose writer is yet to come from one whose writer has gone. */
export function needsBlockingOpen(fs: Fs, path: string): boolean {
  if (fs !== nodeFs || onWindows() || namesDescriptor(path)) return false
  // Asking the runtime loads a module, which costs as much as a hundred stats.
  if (++opens > 100 && canWatchFifos()) return false
  try {
    return fs.statSync(path).isFIFO() && !canWatchFifos()
  } catch {
    // Opening it will say what is wrong.
    return false
  }
}

const RENAME_PATIENCE = 5000

/** Windows refuses while anyone has the target open, as virus scanners and editors do for a moment. */
export async function renameOver(fs: Fs, from: string, to: string, givenUp: () => boolean): Promise<void> {
  const deadline = now() + RENAME_PATIENCE
  for (let pause = 5; !givenUp(); pause = Math.min(pause * 2, 100)) {
    try {
      return fs.renameSync(from, to)
    } catch (error) {
      const mayPass = onWindows() && ['EPERM', 'EBUSY', 'EACCES'].includes(codeOf(error) as string)
      if (!mayPass || now() > deadline) throw error
    }
    await sleep(pause)
  }
}

// The least PIPE_BUF that POSIX allows: a write of this size to a pipe is all or nothing.
const WHOLE_WRITE = 512

/** Writes what a descriptor takes now, and returns the count. Throws EAGAIN only if that is nothing. */
export function writeSome(fd: number, bytes: Buffer): number {
  if (!('deno' in process.versions)) return nodeFs.writeSync(fd, bytes)
  // Deno throws also after it has written a part, and does not say how much.
  let written = 0
  try {
    while (written < bytes.length) {
      written += nodeFs.writeSync(fd, bytes.subarray(written, written + WHOLE_WRITE))
    }
  } catch (error) {
    if (written === 0) throw error
  }
  return written
}
