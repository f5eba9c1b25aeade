import { Readable } from 'node:stream'
import { invalidArgument } from '../../errors.js'
import { captureCallSite, type CallSite } from '../../system/lifetime/call-site.js'
import { nextTick } from '../../system/timers.js'
import type { LineSplitter } from './line-splitter.js'
import type { ReadBuffer } from './read-buffer.js'

const NOTHING = Buffer.alloc(0)

/**
 * Feeds a `Readable` from a buffer that our own methods use too. The stream gets bytes only when its own
 * consumer asks (its high-water mark is 0), and one of those takes back what that consumer left.
 */
export class StreamBridge {
  everRead = false
  readonly #stream: Readable
  readonly #buffer: ReadBuffer
  readonly #splitter: LineSplitter
  readonly #onFailure: (error: Error, site: CallSite | undefined) => void
  #methodsHaveTurn = false
  /** How many of our own reads are running or queued. */
  #borrowers = 0
  #toldOfEnd = false
  #consumerSite: CallSite | undefined

  constructor(
    stream: Readable,
    buffer: ReadBuffer,
    splitter: LineSplitter,
    onFailure: (error: Error, site: CallSite | undefined) => void,
  ) {
    this.#stream = stream
    this.#buffer = buffer
    this.#splitter = splitter
    this.#onFailure = onFailure
  }

  /** Whether something is waiting for the stream's events. */
  get hasConsumer(): boolean {
    return (
      this.#stream.listenerCount('data') + this.#stream.listenerCount('readable') > 0 ||
      this.#stream.readableFlowing === true
    )
  }

  get methodsAreIdle(): boolean {
    return this.#methodsHaveTurn && this.#borrowers === 0
  }

  get borrowed(): boolean {
    return this.#borrowers > 0
  }

  /** How many bytes the stream holds that its consumer has not had. */
  get held(): number {
    return this.#stream.readableLength
  }

  /** Whether the stream is over for good, as Node's are once they have been told of their end. */
  get over(): boolean {
    return this.#toldOfEnd
  }

  pipe(...args: Parameters<Readable['pipe']>): unknown {
    this.#assertNotSpent()
    this.#consumerSite = captureCallSite()
    return Readable.prototype.pipe.apply(this.#stream, args)
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    this.#assertNotSpent()
    this.#consumerSite = captureCallSite()
    return this.#stream.iterator({ destroyOnReturn: !this.#staysOpen })
  }

  /** For one of our reads. Returns whether it is the only one. */
  borrowTurn(): boolean {
    this.everRead = true
    this.#takeBack()
    return this.#borrowers++ === 0
  }

  returnTurn(): void {
    if (--this.#borrowers === 0 && this.hasConsumer) nextTick(() => void this.#stream.read(0))
  }

  /** Returns to the buffer every byte that no caller has had, also those in the stream if `wholly`. */
  rewind(wholly: boolean): void {
    if (wholly) this.#takeBack()
    this.#splitter.rewind()
  }

  read(size?: number): unknown {
    if (this.#borrowers === 0 && (size !== 0 || this.hasConsumer)) this.#giveTurnToStream()
    // At the end, `read(size)` gives what is left, as Node's streams do.
    const held = this.#stream.readableLength
    const asked =
      size && held > 0 && this.#buffer.exhausted ? Math.min(size, held + this.#buffer.length) : size
    return Readable.prototype.read.call(this.#stream, asked)
  }

  unshift(chunk: unknown, encoding?: BufferEncoding): void {
    this.#giveTurnToStream()
    Readable.prototype.unshift.call(this.#stream, chunk, encoding)
  }

  #takeBack(): void {
    const stream = this.#stream
    this.#methodsHaveTurn = true
    if (stream.readableLength === 0) return
    // Taking the bytes out emits them, but the consumer must not see them.
    const listeners = stream.rawListeners('data') as (() => void)[]
    const flowing = stream.readableFlowing
    stream.removeAllListeners('data')
    const held = Readable.prototype.read.call(stream, stream.readableLength) as Buffer | string
    this.#buffer.unread(
      typeof held === 'string' ? Buffer.from(held, stream.readableEncoding ?? undefined) : held,
    )
    for (const listener of listeners) stream.on('data', listener)
    if (flowing === false && listeners.length > 0) stream.pause()
  }

  #giveTurnToStream(): void {
    if (this.#toldOfEnd) return
    if (this.#methodsHaveTurn) this.#splitter.rewind()
    this.#methodsHaveTurn = false
  }

  _read(): void {
    this.everRead = true
    const stream = this.#stream
    if (stream.destroyed || this.#toldOfEnd) return
    if (this.#methodsHaveTurn) return void stream.push(NOTHING)
    const chunk = this.#buffer.take()
    if (chunk) this.#push(chunk)
    else if (!this.#buffer.exhausted) void this.#buffer.fill().then(() => this.#serveLate())
    // The end and errors wait for the buffer to empty: an error would discard it, and one of those may want it.
    else if (stream.readableLength > 0) stream.push(NOTHING)
    else if (this.#buffer.failure) this.#onFailure(this.#buffer.failure, this.#consumerSite)
    else this.#end()
  }

  /** One of our methods has used the last byte. */
  finish(): void {
    if (this.#stream.destroyed || this.#toldOfEnd || this.#staysOpen) return
    this.#end()
    Readable.prototype.read.call(this.#stream, 0)
  }

  /** A file that is being edited outlives the end of a read. */
  get #staysOpen(): boolean {
    return this.#buffer.editable
  }

  #end(): void {
    this.#toldOfEnd = true
    this.#stream.push(null)
  }

  /** It would give nothing, though there are bytes. */
  #assertNotSpent(): void {
    if (
      !this.#toldOfEnd ||
      !this.#buffer.sought ||
      (this.#buffer.exhausted && this.#buffer.length + this.#splitter.held === 0)
    ) {
      return
    }
    throw invalidArgument(
      "This handle has met its end once, and a Node stream cannot go on after that. After seek(), use bytes(), lines() and the like, or open it again with 'start'.",
    )
  }

  #serveLate(): void {
    const waitsForMore = this.#buffer.exhausted && this.#stream.readableLength > 0 && !this.#methodsHaveTurn
    this._read()
    if (waitsForMore) nextTick(() => this.#stream.emit('readable'))
  }

  #push(chunk: Buffer): void {
    const stream = this.#stream
    stream.push(chunk)
    // After setEncoding(), half a character yields nothing, and with no high-water mark nobody would ask again.
    if (stream.readableEncoding && stream.readableLength === 0) nextTick(() => void stream.read(0))
  }
}
