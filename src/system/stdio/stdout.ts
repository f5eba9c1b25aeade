// Captures standard output for `page` and `redirectStdout`. Captures can be nested.
import { ignore } from '../promises.js'
import type { Callback } from '../streams/chunks.js'
import { flushBufferedOutput, writeBufferedText, writeToPipe } from './buffered-output.js'
import type { Capture } from './capture.js'
import { routeConsole } from './console.js'
import { override } from './override.js'

interface Layer {
  capture: Capture
  /** `process.stdout.write` as it was before this capture. */
  beneath: NodeJS.WriteStream['write']
}

// The layers are stored on the stream, so that the ESM and CommonJS builds see each other's captures.
// Other versions of anyopen in the same process read these objects, so the fields of a layer and of its capture must
// keep their names.
const LAYERS = Symbol.for('anyopen.stdoutCaptures')

function layers(): Layer[] {
  return (process.stdout as { [LAYERS]?: Layer[] })[LAYERS] ?? []
}

/** Returns the innermost capture, which is where commands and `'-'` writers must send their output. */
export function currentCapture(): Capture | undefined {
  return layers().at(-1)?.capture
}

/** Resolves when no output is queued for a slow pipe, so that it is safe to write to the file descriptor directly. */
export async function flushStdout(): Promise<void> {
  flushBufferedOutput()
  if (process.stdout.writableLength > 0) await new Promise((resolve) => process.stdout.write('', resolve))
}

/** Writes to standard output for a `'-'` writer. A capture whose target is that same writer is bypassed. */
export function writeStdout(chunk: Buffer, callback: Callback, writerId: object): boolean {
  writeBufferedText()
  const canWriteMore = writeToPipe(chunk, callback)
  if (canWriteMore !== undefined) return canWriteMore
  // The caller may reuse its buffer while the stream still has the chunk queued.
  const copy = Buffer.from(chunk)
  const bypassed = layers().find(({ capture }) => capture.target === writerId)
  if (bypassed) return bypassed.beneath.call(process.stdout, copy, undefined, callback)
  return process.stdout.write(copy, callback)
}

/** Sends `process.stdout.write`, and therefore `console.log`, to `capture` until the returned function is called. */
export function captureStdout(capture: Capture): () => void {
  flushBufferedOutput()
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on process.stdout
  const layer = { capture, beneath: process.stdout.write }
  Object.defineProperty(process.stdout, LAYERS, { value: [...layers(), layer], configurable: true })
  const restoreStdout = redirectWrites(process.stdout, capture)
  const restoreStderr = capture.takesStderr ? redirectWrites(process.stderr, capture) : ignore
  const restoreConsole = routeConsole(capture.takesStderr ?? false)
  return () => {
    restoreConsole()
    restoreStderr()
    restoreStdout()
    const remaining = layers().filter((other) => other !== layer)
    if (remaining.length > 0) Object.defineProperty(process.stdout, LAYERS, { value: remaining })
    else Reflect.deleteProperty(process.stdout, LAYERS)
  }
}

function redirectWrites(stream: NodeJS.WriteStream, capture: Capture): () => void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on the stream
  const originalWrite = stream.write
  // Output that the capture itself prints, as a tee does, must not be captured again.
  let insideCapture = false
  return override(
    stream,
    'write',
    (hasEnded) => (chunk: Uint8Array | string, encoding?: BufferEncoding | Callback, callback?: Callback) => {
      // After the pager has exited, errors go to the terminal again.
      const isStderrAfterQuit = stream === process.stderr && capture.readerGone?.aborted
      if (hasEnded() || insideCapture || isStderrAfterQuit) {
        return originalWrite.call(stream, chunk, encoding as BufferEncoding, callback)
      }
      const isUtf8String =
        typeof chunk === 'string' && (typeof encoding !== 'string' || /^utf-?8$/i.test(encoding))
      const data = isUtf8String
        ? chunk.toWellFormed()
        : Buffer.from(chunk as string, encoding as BufferEncoding)
      insideCapture = true
      try {
        return capture.write(data, typeof encoding === 'function' ? encoding : callback)
      } finally {
        insideCapture = false
      }
    },
  )
}
