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

// Small pieces of a synchronous iterable are joined up to this size.
const BATCH = 64 * 1024

/** Where the pieces of some content come from. */
interface Pieces {
  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>>
  /** Lets go of the content. It does not wait, as a generator may be waiting for something that never comes. */
  stop(): void
}

/** The bytes of content, with its strings in `encoding`. `name` says what it is, such as "the option 'input'". */
export function contentSource(content: Content, encoding: string | undefined, name: string): Source {
  if (isStdin(content)) return new StdinReader()
  const pieces = piecesOf(content)
  const takeTurn = createYielder()
  let encoder: Encoder | undefined
  let ended = false
  let failure: Error | undefined

  async function read(): Promise<Buffer | null> {
    encoder ??= await createEncoder({ encoding }, name)
    await takeTurn()
    const batch: Buffer[] = []
    try {
      for (let size = 0; !ended && size < BATCH;) {
        const next = pieces.next()
        const waits = 'then' in next
        const { done, value } = (waits ? await next : next) as { done?: boolean; value: unknown }
        if (done) {
          ended = true
          encoder.finish()
        } else {
          const bytes = typeof value === 'string' ? encoder.encode(value) : bytesOf(value, name)
          size += bytes.length
          // A generator may fill the same memory again for its next piece.
          batch.push(typeof value === 'string' || waits || size >= BATCH ? bytes : Buffer.from(bytes))
          if (waits && size > 0) break
        }
      }
    } catch (error) {
      failure = toError(error)
      await stop()
    }
    const bytes = batch.length === 1 ? (batch[0] as Buffer) : Buffer.concat(batch)
    if (bytes.length > 0) return bytes
    if (failure) throw failure
    return null
  }

  function stop(): Promise<void> {
    if (!ended) pieces.stop()
    ended = true
    return Promise.resolve()
  }

  return { read, close: stop, abort: stop }
}

/** How many bytes content will give, if it says: one of our readers does, and so does a file's stream that is still unread. */
export function sizeOfContent(content: Content): number | undefined {
  if (REMAINING in Object(content)) return (content as { [REMAINING]?: number })[REMAINING]
  if (tagOf(content) === 'Response') {
    const { headers } = content as unknown as Response
    return headers.has('content-length') && !headers.has('content-encoding')
      ? Number(headers.get('content-length'))
      : undefined
  }
  if (!isNodeStream(content) || content.readableEncoding || content.readableDidRead) return undefined
  const {
    path,
    start = 0,
    end = Infinity,
    bytesRead,
  } = content as ReadStream & { start?: number; end?: number }
  try {
    const stats = bytesRead === undefined || !isReplaceable(String(path)) ? undefined : statSync(path)
    return stats?.isFile() ? Math.max(0, Math.min(stats.size, end + 1) - start) : undefined
  } catch {
    // Reading it will say what is wrong.
    return undefined
  }
}

function piecesOf(content: Content): Pieces {
  if (typeof content === 'string' || isBytes(content)) return fromIterator([content].values())
  if (isNodeStream(content)) return fromNodeStream(content)
  if (hasMethods(content, 'then')) {
    const later = handled(Promise.resolve(content as PromiseLike<Content>).then(piecesOf))
    return {
      next: async () => (await later).next(),
      stop: () => void later.then((own) => own.stop(), ignore),
    }
  }
  if (isBlob(content)) return piecesOf(content.stream())
  if (hasMethods(content, 'getReader')) {
    const reader = (content as ReadableStream).getReader()
    return { next: () => reader.read() as never, stop: () => void reader.cancel().catch(ignore) }
  }
  const iterable = content as Partial<AsyncIterable<unknown>> & Iterable<unknown>
  return fromIterator(iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]())
}

function fromIterator(iterator: Iterator<unknown> | AsyncIterator<unknown>): Pieces {
  return { next: () => iterator.next(), stop: () => void (async () => iterator.return?.())().catch(ignore) }
}

function fromNodeStream(stream: Readable): Pieces {
  async function* chunks(): AsyncGenerator<unknown> {
    try {
      yield* stream
    } catch (error) {
      // Node's iterator drops what arrived before a failure.
      for (let chunk: unknown; stream.readableLength > 0 && (chunk = stream.read()) !== null;) yield chunk
      throw error
    }
  }
  const iterator = chunks()
  return { next: () => iterator.next(), stop: () => void stream.destroy() }
}

function bytesOf(piece: unknown, name: string): Buffer {
  if (!isBytes(piece)) {
    throw invalidArgument(`Cannot read ${name}: it must give strings or bytes, but gave ${show(piece)}.`)
  }
  return toBuffer(piece)
}

// Merely asking for process.stdin changes the flags of its descriptor.
function isStdin(content: unknown): boolean {
  return (content as { fd?: unknown }).fd === 0 && content === process.stdin
}
