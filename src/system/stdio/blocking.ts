import { fstatSync } from 'node:fs'
import { codeOf } from '../../errors.js'
import { writeSome } from '../files.js'
import { onNode, onWindows } from '../runtime.js'
import { sleepSync } from '../timers.js'
import type { Capture } from './capture.js'

/** Whether standard output is a pipe that can be written to directly. A test runner may have put its own `write` in place. */
export function stdoutIsOwnPipe(): boolean {
  if (onWindows() || process.stdout.fd !== 1 || (onNode() && Object.hasOwn(process.stdout, 'write'))) {
    return false
  }
  const stats = fstatSync(1)
  return stats.isFIFO() || stats.isSocket()
}

/** Writes synchronously, which holds memory flat even in a loop that never yields. */
export function blockingCapture(fd: number, readerGone: AbortSignal, onRefusal: () => void): Capture {
  return {
    readerGone,
    write(chunk, done) {
      if (readerGone.aborted || !writeFully(fd, typeof chunk === 'string' ? Buffer.from(chunk) : chunk)) {
        onRefusal()
      }
      // At once: in such a loop, a callback for the next tick would pile up.
      done?.()
      return true
    },
  }
}

/** Returns false if nobody reads any more. */
function writeFully(fd: number, bytes: Buffer): boolean {
  for (let offset = 0, pause = 0.05; offset < bytes.length;) {
    try {
      offset += writeSome(fd, bytes.subarray(offset))
    } catch (error) {
      if (codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET') return false
      if (codeOf(error) !== 'EAGAIN' && codeOf(error) !== 'EINTR') throw error
      sleepSync((pause = Math.min(pause * 2, 20)))
    }
  }
  return true
}
