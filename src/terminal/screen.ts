import { fstatSync, writeSync } from 'node:fs'
import { codeOf } from '../errors.js'
import { findProgram } from '../system/programs.js'
import { sleepSync } from '../system/promises.js'
import { captureStdout, currentCapture, stdoutFlushed, type Capture } from '../transports/stdout.js'

/** Where standard output goes during `page`. */
export interface Screen {
  /** Restores standard output, and waits for the user to quit. */
  close(): Promise<void>
}

const UNCHANGED: Screen = { close: () => Promise.resolve() }

let starting: Promise<unknown> = Promise.resolve()

export function openScreen(chosen: string | undefined): Promise<Screen> {
  // In turn, so that two calls at once start one pager.
  const opening = starting.then(() => choose(chosen))
  starting = opening.catch(() => undefined)
  return opening
}

async function choose(chosen: string | undefined): Promise<Screen> {
  if (currentCapture()) return UNCHANGED
  await stdoutFlushed()
  if (!process.stdout.isTTY) return isOwnPipe() ? pipeScreen() : UNCHANGED
  const command = (chosen ?? process.env.PAGER ?? (findProgram('less') ? 'less' : 'more')).trim()
  if (command === '' || command === 'cat') return UNCHANGED
  try {
    const env = { LESS: process.env.LESS ?? 'FRX', LV: process.env.LV ?? '-c' }
    if (process.platform === 'win32') {
      return await (await import('./windows-pager.js')).startWindowsPager(command, env)
    }
    return await (await import('./pager.js')).startPager(command, env)
  } catch (error) {
    process.stderr.write(
      `warning: cannot start the pager '${command}': ${(error as Error).message.split('\n')[0]}\n`,
    )
    return UNCHANGED
  }
}

/** A test runner, say, may have put its own `write` in place. */
function isOwnPipe(): boolean {
  if (process.platform === 'win32' || process.stdout.fd !== 1 || Object.hasOwn(process.stdout, 'write')) {
    return false
  }
  const stats = fstatSync(1)
  return stats.isFIFO() || stats.isSocket()
}

/** In `script | less` or `script | head`, the reader is the pager in all but name. */
function pipeScreen(): Screen {
  const gone = new AbortController()
  const restore = captureStdout(blockingCapture(1, gone.signal, () => gone.abort()))
  return { close: () => Promise.resolve(restore()) }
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
      offset += writeSync(fd, bytes, offset)
    } catch (error) {
      if (codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET') return false
      if (codeOf(error) !== 'EAGAIN' && codeOf(error) !== 'EINTR') throw error
      sleepSync((pause = Math.min(pause * 2, 20)))
    }
  }
  return true
}
