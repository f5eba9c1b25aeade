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
import { Input } from './reading/input.js'
import { ReadMethods } from './reading/read-methods.js'
import { delegateReading, readableSideOf, type ReadableSide } from './reading/stream/delegate-reading.js'
import { iterateMembers } from './reader.js'
import type { ArchiveMember, Closing } from './types.js'
import { DUPLEX_OPTIONS, WriteBuffer, WRITE_BUFFER_MEMBERS } from './writing/write-buffer.js'
import type { QueuedWrite } from './writing/write-queue.js'
import type { Output } from './writing/output.js'

// A write that takes this long may be blocked because nobody is reading the other end's output.
const STALLED_WRITE_MS = 20

/** The `r+` handle for a command or a socket: reads return the other end's response to what was written. */
export class DuplexHandle extends Duplex implements Closing {
  static {
    delegateReading(this, (handle) => handle.#reading)
    delegate(this, WriteBuffer, WRITE_BUFFER_MEMBERS, (handle) => handle.#writeBuffer)
    defineUnsupported(this, ['truncate'], 'anything but a file')
  }

  readonly #opened: Opened
  readonly #lifecycle: Lifecycle
  readonly #reading: ReadableSide
  readonly #writeBuffer: WriteBuffer
  readonly #writingFinished = deferred()
  #closing: Promise<void> | undefined
  /** Whether `close()` has closed the channel, so that `_destroy` does not have to. */
  #channelClosed = false
  readonly #cancelAutoClose = whenScriptEnds(() => this.close())

  constructor(output: Output) {
    super(DUPLEX_OPTIONS)
    this.#opened = output.opened
    this.#lifecycle = new Lifecycle(this, output.opened)
    const input = new Input(forReading(output.opened))
    this.#reading = readableSideOf(this, new ReadMethods(input), this.#lifecycle)
    this.#writeBuffer = new WriteBuffer(this, output, this.#lifecycle)
    this.once('finish', this.#writingFinished.resolve)
    this.#lifecycle.start(input)
  }

  members(): AsyncIterableIterator<ArchiveMember> {
    return iterateMembers(this.#reading.methods, this)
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
    const timer = setTimeout(() => void this.#bufferOutputWhile(() => writing), STALLED_WRITE_MS)
    this.#writeBuffer._writev(entries, (error) => {
      writing = false
      clearTimeout(timer)
      callback(error)
    })
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const bothSidesEnded = this.readableEnded && this.#writeBuffer.finished
    const isReadingDone = this.#channelClosed || (this.readableEnded && !error)
    const stoppingReads = isReadingDone ? undefined : this.#reading.methods.queue.release('abort', error)
    const shouldClose = bothSidesEnded && !error && !this.#channelClosed
    const closing = shouldClose ? this.#opened.closer.close() : undefined
    this.#cancelAutoClose()
    const stoppingWrites = this.#writeBuffer.stop(error)
    this.#lifecycle.release(Promise.all([stoppingReads, closing, stoppingWrites]), error, callback)
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('ReadWriter')
  }

  async #closeAndReport(): Promise<void> {
    this.#lifecycle.requestClose()
    this.#closing ??= this.#close()
    await this.#closing
    this.#lifecycle.reportOnce()
  }

  /** Unread output is buffered in memory, so that pending reads can still get it. */
  async #close(): Promise<void> {
    const lifecycle = this.#lifecycle
    const { channel, closer } = this.#opened
    if (this.writable) this.end()
    const buffering = this.#bufferRemainingOutput()
    await Promise.race([this.#writingFinished.promise, lifecycle.released])
    // Unless the channel ends by itself, closing it now would truncate the response to what was written.
    if (!channel.outlet?.endsWithInput) await buffering
    const closeError = this.destroyed ? undefined : await closer.close().then(() => undefined, toError)
    await buffering
    if (this.destroyed) return lifecycle.released
    lifecycle.failure = closeError
    this.#channelClosed = true
    // If the stream has a consumer, it ends by itself once the consumer has read the rest.
    if (this.#reading.adapter.hasConsumer) return
    this.destroy()
    await lifecycle.released
  }

  /** Reads to the end, so that a command is not blocked by output that nobody is reading yet. */
  async #bufferRemainingOutput(): Promise<void> {
    const { cursor } = this.#reading.methods.input
    const { buffer } = cursor
    while (!buffer.exhausted && buffer.length <= maxBufferOf(this.#opened)) await buffer.fill()
    if (buffer.exhausted) return
    buffer.failure = this.#overflowError()
    while (await cursor.section.read().catch(ignore)) {
      // Output beyond maxBuffer is discarded.
    }
  }

  /** Prevents a deadlock when a write is blocked and the caller has not started to read. */
  async #bufferOutputWhile(isWriting: () => boolean): Promise<void> {
    const { methods, adapter } = this.#reading
    const { buffer } = methods.input.cursor
    while (isWriting() && !adapter.everRead && !buffer.exhausted) {
      if (buffer.length > maxBufferOf(this.#opened)) return this.#lifecycle.fail(this.#overflowError())
      await buffer.fill()
    }
  }

  #overflowError(): Error {
    return tooLargeError(`The unread output of ${this.#opened.description.name}`, maxBufferOf(this.#opened))
  }
}

/**
 * A command is closed when its output ends, to get its exit status. Any other channel must stay open, because the
 * caller may still write to it.
 */
function forReading(opened: Opened): Opened {
  if (opened.channel.outlet?.endsWithInput) return opened
  return {
    ...opened,
    closer: new ChannelCloser({ close: ignore, abort: (reason) => opened.closer.abort(reason) }),
  }
}
