import { Duplex } from 'node:stream'
import { toError, tooLargeError } from '../errors.js'
import { withCallSite } from '../system/lifetime/call-site.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import { deferred, ignore } from '../system/promises.js'
import type { Callback } from '../system/streams/chunks.js'
import { clearTimeout, setTimeout } from '../system/timers.js'
import { delegate, defineUnsupported } from './delegate.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import { ChannelCloser, maxBufferOf, type Opened } from './opened.js'
import { delegateReading, readingParts, type ReadingParts } from './reading/parts.js'
import type { Closing } from './types.js'
import { DUPLEX_OPTIONS, WriteBuffer, WRITE_BUFFER_MEMBERS } from './writing/write-buffer.js'
import type { QueuedWrite } from './writing/write-queue.js'
import type { Output } from './writing/output.js'

// A write that takes this many milliseconds may be waiting for its output to be read.
const STALLED_AFTER = 20

/** A dialogue: what is read is the far end's answer to what is written. */
export class DuplexHandle extends Duplex implements Closing {
  static {
    delegateReading(this, (handle) => handle.#reading)
    delegate(this, WriteBuffer, WRITE_BUFFER_MEMBERS, (handle) => handle.#gatherer)
    defineUnsupported(this, ['truncate'], 'anything but a file')
  }

  readonly #opened: Opened
  readonly #lifecycle: Lifecycle
  readonly #reading: ReadingParts
  readonly #gatherer: WriteBuffer
  readonly #inputEnded = deferred()
  #closing: Promise<void> | undefined
  #closedWell = false
  readonly #forget = whenScriptEnds(() => this.close())

  constructor(output: Output) {
    super(DUPLEX_OPTIONS)
    this.#opened = output.opened
    this.#lifecycle = new Lifecycle(this, output.opened)
    this.#reading = readingParts(this, readingHalf(output.opened), this.#lifecycle)
    this.#gatherer = new WriteBuffer(this, output, this.#lifecycle)
    this.once('finish', this.#inputEnded.resolve)
    this.#lifecycle.start(this.#reading.buffer)
  }

  close(): Promise<void> {
    return withCallSite(this.#closeAndReport())
  }

  abort(reason?: unknown): Promise<void> {
    return this.#lifecycle.abort(reason)
  }

  override [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  override _writev(entries: QueuedWrite[], callback: Callback): void {
    let writing = true
    const timer = setTimeout(() => void this.#bufferWhile(() => writing), STALLED_AFTER)
    this.#gatherer._writev(entries, (error) => {
      writing = false
      clearTimeout(timer)
      callback(error)
    })
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const bothEnded = this.readableEnded && this.#gatherer.finished
    const reading = this.#closedWell ? undefined : this.#reading.queue.release(false, error)
    const closing = bothEnded && !error && !this.#closedWell ? this.#opened.closer.close() : undefined
    this.#forget()
    this.#lifecycle.release(Promise.all([reading, closing, this.#gatherer.stop(error)]), error, callback)
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('ReadWriter')
  }

  async #closeAndReport(): Promise<void> {
    this.#lifecycle.requestClose()
    await (this.#closing ??= this.#close())
    this.#lifecycle.reportOnce()
  }

  /** Output that is not read yet goes to memory, where reads that are under way still find it. */
  async #close(): Promise<void> {
    const lifecycle = this.#lifecycle
    const { channel, closer: ending } = this.#opened
    if (this.writable) this.end()
    const buffering = this.#bufferRest()
    await Promise.race([this.#inputEnded.promise, lifecycle.released])
    // Closing any other channel would cut off the answer to what was written.
    if (!channel.outlet?.endsWithInput) await buffering
    const verdict = this.destroyed ? undefined : await ending.close().then(() => undefined, toError)
    await buffering
    if (this.destroyed) return lifecycle.released
    lifecycle.failure = verdict
    this.#closedWell = true
    // With a consumer, the stream ends by itself when that has had the rest.
    if (this.#reading.bridge.hasConsumer) return
    this.destroy()
    await lifecycle.released
  }

  /** Takes the rest into memory, so that a command is not held up by output that nobody reads yet. */
  async #bufferRest(): Promise<void> {
    const { buffer } = this.#reading
    while (!buffer.exhausted && buffer.length <= maxBufferOf(this.#opened)) await buffer.fill()
    if (buffer.exhausted) return
    buffer.failure = this.#overflow()
    while (await buffer.source.read().catch(ignore));
  }

  /** The same while a write waits and nobody has begun to read, which would be a deadlock. */
  async #bufferWhile(writing: () => boolean): Promise<void> {
    const { buffer, bridge } = this.#reading
    while (writing() && !bridge.everRead && !buffer.exhausted) {
      if (buffer.length > maxBufferOf(this.#opened)) return this.#lifecycle.fail(this.#overflow())
      await buffer.fill()
    }
  }

  #overflow(): Error {
    return tooLargeError(`The unread output of ${this.#opened.description.name}`, maxBufferOf(this.#opened))
  }
}

/** The end of the reading closes a command, to learn its status. Another channel may still be written to. */
function readingHalf(opened: Opened): Opened {
  if (opened.channel.outlet?.endsWithInput) return opened
  return {
    ...opened,
    closer: new ChannelCloser({ close: ignore, abort: (reason) => opened.closer.abort(reason) }),
  }
}
