// Synchronous writes to a pipe, which make the script wait for a slow reader.
import { fstatSync } from 'node:fs'
import { codeOf } from '../../errors.js'
import { writeSome } from '../files.js'
import { onNode, onWindows } from '../runtime.js'
import { sleepSync } from '../timers.js'
import type { Capture } from './capture.js'

const MIN_RETRY_DELAY_MS = 0.1
const MAX_RETRY_DELAY_MS = 20

/** Whether standard output is a pipe that we can write to directly. We cannot if a test runner has replaced `write`. */
export function stdoutIsDirectPipe(): boolean {
  if (onWindows() || process.stdout.fd !== 1) return false
  if (onNode() && Object.hasOwn(process.stdout, 'write')) return false
  const stats = fstatSync(1)
  return stats.isFIFO() || stats.isSocket()
}

/**
 * Returns a capture that writes to `fd` synchronously, so memory use stays constant even in a loop that never
 * yields. After the reader has closed, each write is dropped and calls `onDroppedWrite`.
 */
export function blockingCapture(fd: number, readerGone: AbortSignal, onDroppedWrite: () => void): Capture {
  return {
    readerGone,
    write(chunk, callback) {
      const written = !readerGone.aborted && writeAllSync(fd, chunk)
      if (!written) onDroppedWrite()
      // In a loop that never yields, callbacks that were deferred to the next tick would pile up.
      callback?.()
      return true
    },
  }
}

/** Returns `false` if the reader has closed the pipe. */
function writeAllSync(fd: number, chunk: Buffer | string): boolean {
  const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk
  let offset = 0
  let delay = MIN_RETRY_DELAY_MS
  while (offset < bytes.length) {
    try {
      offset += writeSome(fd, bytes.subarray(offset))
    } catch (error) {
      const code = codeOf(error)
      if (code === 'EPIPE' || code === 'ECONNRESET') return false
      if (code !== 'EAGAIN' && code !== 'EINTR') throw error
      sleepSync(delay)
      delay = Math.min(delay * 2, MAX_RETRY_DELAY_MS)
    }
  }
  return true
}
