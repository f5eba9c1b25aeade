import { Readable } from 'node:stream'
import { nextTick } from '../../system/timers.js'
import type { ReadBuffer } from './read-buffer.js'

const NOTHING = Buffer.alloc(0)

/**
 * Feeds a `Readable` from an input that the text methods use too. The stream gets bytes only when its own
 * consumer asks (its high-water mark is 0), and a text method takes back what that consumer left.
 */
export class StreamBridge {
  readonly #stream: Readable
  readonly #input: ReadBuffer
  readonly #onFailure: (error: Error) => void
  #textHasTurn = false

  constructor(stream: Readable, input: ReadBuffer, onFailure: (error: Error) => void) {
    this.#stream = stream
    this.#input = input
    this.#onFailure = onFailure
  }

  /** Whether something is waiting for the stream's events. */
  get hasConsumer(): boolean {
    return (
      this.#stream.listenerCount('data') + this.#stream.listenerCount('readable') > 0 ||
      this.#stream.readableFlowing === true
    )
  }

  get textHasTurn(): boolean {
    return this.#textHasTurn
  }

  giveTurnToText(): void {
    const stream = this.#stream
    this.#textHasTurn = true
    if (stream.readableLength === 0) return
    // Taking the bytes out emits them, but the consumer must not see them.
    const listeners = stream.rawListeners('data') as (() => void)[]
    const flowing = stream.readableFlowing
    stream.removeAllListeners('data')
    const held = Readable.prototype.read.call(stream, stream.readableLength) as Buffer | string
    this.#input.giveBack(
      typeof held === 'string' ? Buffer.from(held, stream.readableEncoding ?? undefined) : held,
    )
    for (const listener of listeners) stream.on('data', listener)
    if (flowing === false && listeners.length > 0) stream.pause()
  }

  giveTurnToStream(): void {
    this.#textHasTurn = false
  }

  /** The size to ask of the stream. At the end, `read(size)` gives what is left, as Node's streams do. */
  clamp(size: number | undefined): number | undefined {
    const held = this.#stream.readableLength
    return size && held > 0 && this.#input.exhausted ? Math.min(size, held + this.#input.length) : size
  }

  /** The body of the stream's `_read`. */
  serve(): void {
    const stream = this.#stream
    if (stream.destroyed) return
    if (this.#textHasTurn) return void stream.push(NOTHING)
    const chunk = this.#input.take()
    if (chunk) this.#push(chunk)
    else if (!this.#input.exhausted) void this.#input.fill().then(() => this.#serveLate())
    // The end and errors wait for the buffer to empty: an error would discard it, and a text method may want it.
    else if (stream.readableLength > 0) stream.push(NOTHING)
    else if (this.#input.failure) this.#onFailure(this.#input.failure)
    else stream.push(null)
  }

  /** A text method has used the last byte. */
  finish(): void {
    if (this.#stream.destroyed || this.#stream.readableEnded) return
    this.#stream.push(null)
    Readable.prototype.read.call(this.#stream, 0)
  }

  #serveLate(): void {
    const waitsForMore = this.#input.exhausted && this.#stream.readableLength > 0 && !this.#textHasTurn
    this.serve()
    if (waitsForMore) nextTick(() => this.#stream.emit('readable'))
  }

  #push(chunk: Buffer): void {
    const stream = this.#stream
    stream.push(chunk)
    // After setEncoding(), half a character yields nothing, and with no high-water mark nobody would ask again.
    if (stream.readableEncoding && stream.readableLength === 0) nextTick(() => void stream.read(0))
  }
}
