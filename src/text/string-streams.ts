// Reads a stream whose chunks may be strings, without encoding them.
import { Readable } from 'node:stream'
import type { ReadableStream as NodeWebStream } from 'node:stream/web'
import { invalidArgument } from '../errors.js'
import { show } from '../spec/describe.js'
import { isBytes, isNodeStream, toBuffer } from '../spec/options/content.js'
import { hasMethods } from '../spec/options/rules.js'
import { onAbort } from '../system/promises.js'

export type ChunkStream = Readable | NodeWebStream

export function mayHoldStrings(value: unknown): value is ChunkStream {
  if (!isNodeStream(value)) return hasMethods(value, 'getReader')
  // Destroying process.stdin would break it for the rest of the script.
  const isStdin = (value as { fd?: number }).fd === 0
  return !isStdin && (value.readableObjectMode || Boolean(value.readableEncoding))
}

/** Yields the strings, and copies of the bytes. It ends quietly when `signal` aborts, and destroys the stream. */
export async function* chunksOf(source: ChunkStream, signal: AbortSignal): AsyncGenerator<string | Buffer> {
  const stream = isNodeStream(source)
    ? source
    : Readable.fromWeb(source, { objectMode: true, highWaterMark: 0 })
  const removeAbortListener = onAbort(signal, () => stream.destroy())
  try {
    for await (const chunk of stream) yield checkChunk(chunk)
  } catch (error) {
    if (signal.aborted) return
    // Node's iterator drops the data that was buffered before an error.
    for (let chunk; stream.errored === error && (chunk = stream.read() as unknown) !== null;) {
      yield checkChunk(chunk)
    }
    throw error
  } finally {
    removeAbortListener()
  }
}

function checkChunk(chunk: unknown): string | Buffer {
  if (typeof chunk === 'string') return chunk
  // The stream may reuse its buffer while the target still holds it.
  if (isBytes(chunk)) return Buffer.from(toBuffer(chunk))
  throw invalidArgument(`Cannot read the stream: its chunks must be strings or bytes, got ${show(chunk)}.`)
}
