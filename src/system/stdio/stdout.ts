import { ignore } from '../promises.js'
import type { Callback } from '../streams/chunks.js'
import type { Capture } from './capture.js'
import { routeConsole } from './console.js'
import { flushBufferedOutput, writeBufferedText, writeToPipe } from './buffered-output.js'
import { override } from './override.js'

interface Layer {
  capture: Capture
  /** The `write` of standard output as it was before this capture. */
  beneath: NodeJS.WriteStream['write']
}

// On the stream itself, so that the ESM and CommonJS builds see each other's captures.
const LAYERS = Symbol.for('anyopen.stdoutCaptures')

function layers(): Layer[] {
  return (process.stdout as { [LAYERS]?: Layer[] })[LAYERS] ?? []
}

/** The innermost capture that commands and `'-'` writers must heed. */
export function currentCapture(): Capture | undefined {
  return layers().at(-1)?.capture
}

/** Resolves when Node has nothing queued for a slow pipe, so that the descriptor can be written to directly. */
export async function stdoutFlushed(): Promise<void> {
  flushBufferedOutput()
  if (process.stdout.writableLength > 0) await new Promise((resolve) => process.stdout.write('', resolve))
}

/** Writes to standard output as it is now, or as it was before a capture into `writer`. */
export function writeStdout(chunk: Buffer, done: Callback, writer: object): boolean {
  writeBufferedText()
  const taken = writeToPipe(chunk, done)
  if (taken !== undefined) return taken
  // A copy, as the stream may still hold it when the caller is told to go on.
  const copy = Buffer.from(chunk)
  const own = layers().find(({ capture }) => capture.target === writer)
  return own ? own.beneath.call(process.stdout, copy, undefined, done) : process.stdout.write(copy, done)
}

/** Sends `process.stdout.write`, and so `console.log`, to `capture`. Returns the function that ends that. */
export function captureStdout(capture: Capture): () => void {
  flushBufferedOutput()
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on process.stdout
  const layer = { capture, beneath: process.stdout.write }
  Object.defineProperty(process.stdout, LAYERS, { value: [...layers(), layer], configurable: true })
  const restoreStdout = divert(process.stdout, capture)
  const restoreStderr = capture.takesStderr ? divert(process.stderr, capture) : ignore
  const restoreConsole = routeConsole(capture.takesStderr ?? false)
  return () => {
    restoreConsole()
    restoreStderr()
    restoreStdout()
    const value = layers().filter((other) => other !== layer)
    if (value.length > 0) Object.defineProperty(process.stdout, LAYERS, { value })
    else Reflect.deleteProperty(process.stdout, LAYERS)
  }
}

function divert(stream: NodeJS.WriteStream, capture: Capture): () => void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on the stream
  const beneath = stream.write
  let busy = false
  return override(
    stream,
    'write',
    (ended) => (chunk: Uint8Array | string, encoding?: BufferEncoding | Callback, done?: Callback) => {
      // What the capture itself prints, as a tee does, goes on down.
      // When the pager has gone, errors belong on the terminal again.
      if (ended() || busy || (stream === process.stderr && capture.readerGone?.aborted)) {
        return beneath.call(stream, chunk, encoding as BufferEncoding, done)
      }
      const plainText =
        typeof chunk === 'string' && (typeof encoding !== 'string' || /^utf-?8$/i.test(encoding))
      const data = plainText ? chunk.toWellFormed() : Buffer.from(chunk as string, encoding as BufferEncoding)
      busy = true
      try {
        return capture.write(data, typeof encoding === 'function' ? encoding : done)
      } finally {
        busy = false
      }
    },
  )
}
