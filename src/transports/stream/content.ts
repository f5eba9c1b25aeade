// Turns the content that a caller can pass (strings, bytes, streams, Blobs and iterables) into a source of bytes.
import { statSync, type ReadStream } from 'node:fs'
import type { Readable } from 'node:stream'
import { invalidArgument, toError } from '../../errors.js'
import { show } from '../../spec/describe.js'
import {
  isBlob,
  isBytes,
  isNodeStream,
  REMAINING,
  toBuffer,
  type Content,
} from '../../spec/options/content.js'
import { hasMethods, tagOf } from '../../spec/options/rules.js'
import { isReplaceable } from '../../system/files.js'
import { handled, ignore } from '../../system/promises.js'
import { StdinReader } from '../../system/stdio/stdin.js'
import type { Source } from '../../system/streams/source.js'
import { createYielder } from '../../system/timers.js'
import { createEncoder, type Encoder } from '../../text/encoder.js'

// Small chunks from a synchronous iterable are concatenated up to this size.
const MAX_BATCH_SIZE = 64 * 1024

/** A common interface for iterating over every kind of content. */
interface ChunkIterator {
  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>>
  /** Releases the content. It does not wait, because a generator may be blocked forever. */
  stop(): void
}

/** Strings are encoded in `encoding`. `name` describes the content in error messages, as in "the option 'input'". */
export function contentSource(content: Content, encoding: string | undefined, name: string): Source {
  if (isStdin(content)) return new StdinReader()
  const chunks = iterateContent(content)
  const yieldIfDue = createYielder()
  let encoder: Encoder | undefined
  let ended = false
  let failure: Error | undefined

  async function read(): Promise<Buffer | null> {
    encoder ??= await createEncoder({ encoding }, name)
    await yieldIfDue()
    const batch: Buffer[] = []
    try {
      let size = 0
      while (!ended && size < MAX_BATCH_SIZE) {
        const next = chunks.next()
        const isAsync = 'then' in next
        const { done, value } = (isAsync ? await next : next) as { done?: boolean; value: unknown }
        if (done) {
          ended = true
          encoder.finish()
          break
        }
        const bytes = typeof value === 'string' ? encoder.encode(value) : chunkToBuffer(value, name)
        size += bytes.length
        // A generator may reuse its buffer for the next chunk, so bytes are copied if the batch will continue.
        const needsCopy = typeof value !== 'string' && !isAsync && size < MAX_BATCH_SIZE
        batch.push(needsCopy ? Buffer.from(bytes) : bytes)
        if (isAsync && size > 0) break
      }
    } catch (error) {
      failure = toError(error)
      await stop()
    }
    const bytes = batch.length === 1 ? (batch[0] as Buffer) : Buffer.concat(batch)
    // The bytes that came before an error are delivered first. The next read throws it.
    if (bytes.length > 0) return bytes
    if (failure) throw failure
    return null
  }

  function stop(): Promise<void> {
    if (!ended) chunks.stop()
    ended = true
    return Promise.resolve()
  }

  return { read, close: stop, abort: stop }
}

/** The size in bytes, if it is known in advance: for our own readers, a `Response`, or an unread `fs.ReadStream`. */
export function sizeOfContent(content: Content): number | undefined {
  if (REMAINING in Object(content)) return (content as { [REMAINING]?: number })[REMAINING]
  if (tagOf(content) === 'Response') {
    const { headers } = content as unknown as Response
    // With a content encoding, the header gives the compressed size, but fetch returns the decompressed bytes.
    const isSizeKnown = headers.has('content-length') && !headers.has('content-encoding')
    return isSizeKnown ? Number(headers.get('content-length')) : undefined
  }
  if (!isNodeStream(content) || content.readableEncoding || content.readableDidRead) return undefined
  const {
    path,
    start = 0,
    end = Infinity,
    bytesRead,
  } = content as ReadStream & { start?: number; end?: number }
  try {
    const isFileStream = bytesRead !== undefined
    if (!isFileStream || !isReplaceable(String(path))) return undefined
    const stats = statSync(path)
    return stats.isFile() ? Math.max(0, Math.min(stats.size, end + 1) - start) : undefined
  } catch {
    // The error is reported later, when the stream is read.
    return undefined
  }
}

function iterateContent(content: Content): ChunkIterator {
  if (typeof content === 'string' || isBytes(content)) return fromIterator([content].values())
  if (isNodeStream(content)) return fromNodeStream(content)
  if (hasMethods(content, 'then')) {
    const resolved = handled(Promise.resolve(content as PromiseLike<Content>).then(iterateContent))
    return {
      next: async () => (await resolved).next(),
      stop: () => void resolved.then((iterator) => iterator.stop(), ignore),
    }
  }
  if (isBlob(content)) return iterateContent(content.stream())
  if (hasMethods(content, 'getReader')) {
    const reader = (content as ReadableStream).getReader()
    return { next: () => reader.read() as never, stop: () => void reader.cancel().catch(ignore) }
  }
  const iterable = content as Partial<AsyncIterable<unknown>> & Iterable<unknown>
  return fromIterator(iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]())
}

function fromIterator(iterator: Iterator<unknown> | AsyncIterator<unknown>): ChunkIterator {
  // It is async so that a synchronous throw is ignored too.
  const finish = async () => iterator.return?.()
  return { next: () => iterator.next(), stop: () => void finish().catch(ignore) }
}

function fromNodeStream(stream: Readable): ChunkIterator {
  async function* chunks(): AsyncGenerator<unknown> {
    try {
      yield* stream
    } catch (error) {
      // Node's iterator drops the data that was buffered before an error.
      while (stream.readableLength > 0) {
        const chunk: unknown = stream.read()
        if (chunk === null) break
        yield chunk
      }
      throw error
    }
  }
  const iterator = chunks()
  return { next: () => iterator.next(), stop: () => void stream.destroy() }
}

function chunkToBuffer(chunk: unknown, name: string): Buffer {
  if (!isBytes(chunk)) {
    throw invalidArgument(`Cannot read ${name}: its chunks must be strings or bytes, got ${show(chunk)}.`)
  }
  return toBuffer(chunk)
}

// `fd` is checked first, because just accessing process.stdin changes the flags of its file descriptor.
function isStdin(content: unknown): boolean {
  return (content as { fd?: unknown }).fd === 0 && content === process.stdin
}
