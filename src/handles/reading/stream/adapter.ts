import { Readable } from 'node:stream'
import { codeOf, invalidArgument } from '../../../errors.js'
import { attachCallSite, captureCallSite, type CallSite } from '../../../system/lifetime/call-site.js'
import { warn } from '../../../system/runtime.js'
import { EMPTY } from '../../../system/streams/byte-queue.js'
import { nextTick } from '../../../system/timers.js'
import { WATCH_CONSUMERS } from '../../block.js'
import type { Lifecycle } from '../../lifecycle.js'
import type { ReadBuffer } from '../bytes/read-buffer.js'
import type { Input } from '../input.js'
import type { ReadMethods } from '../read-methods.js'
import type { ReadObserver, ReadQueue } from '../read-queue.js'
import { DecodedChunks } from './decoded-chunks.js'

/**
 * Feeds a `Readable` from the cursor that the read methods use too. The stream only gets bytes when its consumer asks
 * for them (its high-water mark is 0), and a read method first puts back whatever that consumer has left.
 */
export class StreamAdapter implements ReadObserver {
  everRead = false
  /** A Node stream cannot continue after its end, even if a seek has made more bytes available. */
  ended = false
  readonly #stream: Readable
  readonly #input: Input
  readonly #queue: ReadQueue
  readonly #lifecycle: Lifecycle
  /** Set by `setEncoding()`. */
  #decoded: DecodedChunks | undefined
  #takingHeld = false
  #consumerSite: CallSite | undefined
  readonly #destinations = new Set<object>()

  constructor(stream: Readable, { input, queue }: ReadMethods, lifecycle: Lifecycle) {
    this.#stream = stream
    this.#input = input
    this.#queue = queue
    this.#lifecycle = lifecycle
    queue.observer = this
  }

  /** Whether something is waiting for the stream's events. */
  get hasConsumer(): boolean {
    const stream = this.#stream
    return (
      stream.listenerCount('data') + stream.listenerCount('readable') > 0 || stream.readableFlowing === true
    )
  }

  get heldBytes(): number {
    const { readableLength } = this.#stream
    return this.#decoded ? this.#decoded.byteLengthOfLast(readableLength) : readableLength
  }

  beforeRead(): void {
    this.everRead = true
    this.#putBack()
  }

  afterRead(): void {
    const stream = this.#stream
    // A file that is being edited stays open at its end.
    if (this.#input.cursor.reachedEnd && !this.#input.editable && !this.ended && !stream.destroyed) {
      this.#end()
      Readable.prototype.read.call(stream, 0)
    }
    if (this.#queue.pending === 0 && this.hasConsumer) nextTick(() => void stream.read(0))
  }

  async onFailure(error: unknown): Promise<void> {
    this.#lifecycle.fail(error)
    await this.#lifecycle.released
    if (codeOf(error) !== 'ERR_CLOSED') this.#lifecycle.markReported()
  }

  afterRelease(): void {
    this.#stream.destroy()
  }

  read(size?: number): unknown {
    if (size !== 0 || this.hasConsumer) this.#takeTurn()
    // At the end, `read(size)` returns what is left, as it does for Node's own streams.
    const held = this.#stream.readableLength
    const { buffer } = this.#input.cursor
    const available = size && held > 0 && buffer.exhausted ? Math.min(size, held + buffer.length) : size
    return Readable.prototype.read.call(this.#stream, available)
  }

  unshift(chunk: unknown, encoding?: BufferEncoding): void {
    this.#takeTurn()
    const stream = this.#stream
    const isData = typeof chunk === 'string' || chunk instanceof Uint8Array
    if (!this.#decoded || !isData) return Readable.prototype.unshift.call(stream, chunk, encoding)
    const { encoding: streamEncoding } = this.#decoded
    const isText = typeof chunk === 'string' && (encoding ?? streamEncoding) === streamEncoding
    const text = this.#decoded.prepend(
      isText ? chunk : Buffer.from(chunk as string, encoding),
      this.#takeHeld() as string,
    )
    Readable.prototype.unshift.call(stream, text, streamEncoding)
  }

  setEncoding(encoding: BufferEncoding): Readable {
    const stream = this.#stream
    this.#putBack()
    Readable.prototype.setEncoding.call(stream, encoding)
    this.#decoded = new DecodedChunks(stream.readableEncoding as BufferEncoding)
    if (this.hasConsumer) nextTick(() => void stream.read(0))
    return stream
  }

  pipe(...args: Parameters<Readable['pipe']>): unknown {
    this.#beginConsuming()
    this.#destinations.add(args[0])
    return Readable.prototype.pipe.apply(this.#stream, args)
  }

  unpipe(destination?: NodeJS.WritableStream): Readable {
    if (destination) this.#destinations.delete(destination)
    else this.#destinations.clear()
    return Readable.prototype.unpipe.call(this.#stream, destination)
  }

  /** For `close()`: `pipe()` returns at once, so a block that does not wait for it loses all the data. */
  warnIfPipeIsUnused(): void {
    if (this.#destinations.size === 0 || this.#stream.readableDidRead || this.#stream.destroyed) return
    const { name } = this.#input.opened.description
    warn(
      `${name} was closed before pipe() had delivered anything. Await pipeline() from node:stream/promises, or use copy().`,
    )
  }

  /** Calls `reject` if the stream fails and its consumers would otherwise wait forever. */
  [WATCH_CONSUMERS](reject: (failure: unknown) => void): void {
    this.#lifecycle.onUnobservedFailure = (failure) => {
      const { signal } = this.#input.opened.options
      import('./stranded-consumers.js')
        .then(({ failConsumers }) => failConsumers(this.#lifecycle, this.#destinations, failure, signal))
        .catch(reject)
    }
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    this.#beginConsuming()
    return this.#stream.iterator({ destroyOnReturn: !this.#input.editable })
  }

  _read(): void {
    this.everRead = true
    const stream = this.#stream
    if (stream.destroyed || this.ended) return
    if (this.#queue.ready || this.#queue.pending > 0 || this.#takingHeld) return void stream.push(EMPTY)
    const { buffer } = this.#input.cursor
    if (this.#push(buffer)) return
    if (!buffer.exhausted) void buffer.fill().then(() => this.#onFilled())
    // The end and an error wait until the stream is empty, because an error would discard what it holds.
    else if (stream.readableLength > 0) stream.push(EMPTY)
    else if (buffer.failure) this.#lifecycle.fail(attachCallSite(buffer.failure, this.#consumerSite))
    else this.#end()
  }

  /** Returns whether there was anything to push. */
  #push(buffer: ReadBuffer): boolean {
    const stream = this.#stream
    const chunk = this.#decoded?.take(buffer, stream.readableLength) ?? buffer.take(buffer.firstChunk.length)
    if (chunk.length === 0) return false
    // In Node 20, `read(size)` can return too much if the stream holds more than one string.
    if (typeof chunk === 'string') stream.push((this.#takeHeld() as string) + chunk, this.#decoded?.encoding)
    else stream.push(chunk)
    return true
  }

  #onFilled(): void {
    const stream = this.#stream
    const waitsForMore = this.#input.cursor.buffer.exhausted && stream.readableLength > 0
    this._read()
    if (waitsForMore) nextTick(() => stream.emit('readable'))
  }

  /** Lets the stream read from the cursor, unless a read method is using it. */
  #takeTurn(): void {
    if (!this.#queue.ready || this.ended) return
    this.#queue.ready = false
    this.#input.cursor.bytes()
  }

  /** Returns what the stream holds to the cursor. */
  #putBack(): void {
    const { readableLength } = this.#stream
    if (readableLength === 0) return
    const decodedBytes = this.#decoded?.lastBytes(readableLength)
    const held = this.#takeHeld() as Buffer
    this.#input.cursor.bytes().unread(decodedBytes ?? held)
  }

  /** Empties the stream's own buffer, without its consumer noticing. */
  #takeHeld(): Buffer | string {
    const stream = this.#stream
    const { readableLength, readableFlowing } = stream
    if (readableLength === 0) return ''
    const listeners = stream.rawListeners('data') as (() => void)[]
    stream.removeAllListeners('data')
    this.#takingHeld = true
    const held = Readable.prototype.read.call(stream, readableLength) as Buffer | string
    this.#takingHeld = false
    for (const listener of listeners) stream.on('data', listener)
    if (readableFlowing === false && listeners.length > 0) stream.pause()
    return held
  }

  #end(): void {
    this.ended = true
    this.#stream.push(null)
  }

  #beginConsuming(): void {
    this.#consumerSite = captureCallSite()
    const { buffer, lines } = this.#input.cursor
    const hasMore = !buffer.exhausted || buffer.length > 0 || Boolean(lines?.heldBytes)
    if (!this.ended || !hasMore) return
    throw invalidArgument(
      "This handle has reached its end once, and a Node stream cannot continue after that. After seek(), use methods such as bytes() and lines(), or open it again with the option 'start'.",
    )
  }
}
