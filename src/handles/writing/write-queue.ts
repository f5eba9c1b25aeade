import type { Sink } from '../../system/streams/source.js'
import type { Encoder } from '../../text/encoder.js'
import type { Output } from './output.js'

/** An entry in the queue of a `Writable`, as `_writev` receives it. */
export interface QueuedWrite {
  chunk: Buffer | string
  encoding: string
}

/** A marker that is queued like data. It flushes the sink after all earlier writes. */
export const FLUSH = Buffer.alloc(0)

// Smaller chunks are concatenated. For larger ones, the copy would cost more than the write that it saves.
const LARGE_CHUNK_SIZE = 64 * 1024

/** Encodes queued writes and passes them to a sink. Small chunks are combined into one write. */
export class WriteQueue {
  /** After a failed write, nothing more may be written, because the output would have a gap. */
  failed = false
  readonly #sink: Sink
  readonly #encoder: Encoder
  #beforeText: (() => void) | undefined

  constructor({ sink, encoder, beforeText }: Output) {
    this.#beforeText = beforeText
    this.#sink = sink
    this.#encoder = encoder
  }

  /** Returns `undefined` if the sink accepted everything synchronously. */
  send(entries: QueuedWrite[]): Promise<void> | void {
    const [first] = entries
    const isSingleWrite = entries.length === 1 && first && first.chunk !== FLUSH
    if (isSingleWrite) return this.#trackFailure(() => this.#write(this.#toBytes(first)))
    return this.#trackFailure(() => this.#sendAll(entries))
  }

  #trackFailure(work: () => Promise<void> | void): Promise<void> | void {
    const fail = (error: unknown) => {
      this.failed = true
      throw error
    }
    try {
      return work()?.catch(fail)
    } catch (error) {
      fail(error)
    }
  }

  async #sendAll(entries: QueuedWrite[]): Promise<void> {
    const batch: Buffer[] = []
    const sendBatch = () => this.#write(Buffer.concat(batch.splice(0)))
    try {
      for (const entry of entries) {
        // `beforeText` may switch the sink or throw, so earlier bytes have to be written first.
        if (this.#beforeText && isText(entry)) await sendBatch()
        const bytes = this.#toBytes(entry)
        if (bytes !== FLUSH && bytes.length < LARGE_CHUNK_SIZE) {
          batch.push(bytes)
        } else {
          await sendBatch()
          await (bytes === FLUSH ? this.#sink.flush() : this.#write(bytes))
        }
      }
    } finally {
      // If a string cannot be encoded, the strings before it are still written.
      await sendBatch()
    }
  }

  #write(bytes: Buffer): Promise<void> | void {
    if (bytes.length > 0) return this.#sink.write(bytes)
  }

  #toBytes(entry: QueuedWrite): Buffer {
    const { chunk, encoding } = entry
    if (!isText(entry)) {
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding as BufferEncoding) : chunk
      return this.#encoder.passThrough(bytes)
    }
    const beforeText = this.#beforeText
    this.#beforeText = undefined
    beforeText?.()
    return this.#encoder.encode(chunk as string)
  }
}

/** A string is text for the handle to encode, unless it was written with another encoding, such as 'hex'. */
function isText({ chunk, encoding }: QueuedWrite): boolean {
  return typeof chunk === 'string' && chunk !== '' && (encoding === 'utf8' || /^utf-?8$/i.test(encoding))
}
