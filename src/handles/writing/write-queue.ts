import type { Sink } from '../../system/streams/source.js'
import type { Encoder } from '../../text/encoder.js'
import type { Output } from './output.js'

/** A write as a `Writable` queues it. */
export interface QueuedWrite {
  chunk: Buffer | string
  encoding: string
}

/** Queued in place of data, to flush the sink in its turn. */
export const FLUSH = Buffer.alloc(0)

// Larger chunks go out as they are: copying them would cost more than the write it saves.
const JOIN_BELOW = 64 * 1024

/** Encodes queued writes and hands them to a sink, small ones joined. */
export class WriteQueue {
  /** After a failure, nothing more may be written: it would follow a gap. */
  broken = false
  readonly #sink: Sink
  readonly #encoder: Encoder
  #beforeText: (() => void) | undefined

  constructor({ sink, encoder, beforeText }: Output) {
    this.#beforeText = beforeText
    this.#sink = sink
    this.#encoder = encoder
  }

  /** Returns nothing if the sink took it all at once. */
  send(entries: QueuedWrite[]): Promise<void> | void {
    const [only] = entries
    if (entries.length > 1 || !only || only.chunk === FLUSH) return this.#watch(() => this.#sendAll(entries))
    return this.#watch(() => this.#write(this.#bytesOf(only)))
  }

  #watch(work: () => Promise<void> | void): Promise<void> | void {
    const fail = (error: unknown) => {
      this.broken = true
      throw error
    }
    try {
      return work()?.catch(fail)
    } catch (error) {
      fail(error)
    }
  }

  async #sendAll(entries: QueuedWrite[]): Promise<void> {
    const small: Buffer[] = []
    const sendSmall = () => this.#write(Buffer.concat(small.splice(0)))
    try {
      for (const entry of entries) {
        if (this.#beforeText && isText(entry)) await sendSmall()
        const bytes = this.#bytesOf(entry)
        if (bytes !== FLUSH && bytes.length < JOIN_BELOW) small.push(bytes)
        else {
          await sendSmall()
          await (bytes === FLUSH ? this.#sink.flush() : this.#write(bytes))
        }
      }
    } finally {
      // Also the texts before one that cannot be encoded.
      await sendSmall()
    }
  }

  #write(bytes: Buffer): Promise<void> | void {
    if (bytes.length > 0) return this.#sink.write(bytes)
  }

  #bytesOf(entry: QueuedWrite): Buffer {
    const { chunk, encoding } = entry
    if (!isText(entry)) {
      return this.#encoder.pass(
        typeof chunk === 'string' ? Buffer.from(chunk, encoding as BufferEncoding) : chunk,
      )
    }
    const beforeText = this.#beforeText
    this.#beforeText = undefined
    beforeText?.()
    return this.#encoder.encode(chunk as string)
  }
}

/** A string with no encoding of its own is text, in the handle's encoding. */
function isText({ chunk, encoding }: QueuedWrite): boolean {
  return typeof chunk === 'string' && chunk !== '' && (encoding === 'utf8' || /^utf-?8$/i.test(encoding))
}
