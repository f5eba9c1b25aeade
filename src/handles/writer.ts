import { Writable } from 'node:stream'
import { OpenError } from '../errors.js'
import { ALL_OR_NOTHING } from '../spec/options/content.js'
import { withCallSite } from '../system/lifetime/call-site.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import type { Encoder } from '../text/encoder.js'
import { delegate, defineUnsupported } from './delegate.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import type { Opened } from './opened.js'
import { READ_METHODS } from './reading/stream/delegate-reading.js'
import type { Closing } from './types.js'
import { WriteBuffer, WRITE_BUFFER_MEMBERS, WRITABLE_OPTIONS } from './writing/write-buffer.js'
import type { Output } from './writing/output.js'

/** The handle for the write and append modes: a `Writable` with `print`, `puts` and `flush`. */
export class WriterHandle extends Writable implements Closing {
  static {
    delegate(this, WriteBuffer, [...WRITE_BUFFER_MEMBERS, '_writev'], (handle) => handle.#writeBuffer)
    defineUnsupported(this, READ_METHODS, "a writer. Open it with the mode 'r' to read, or 'r+' to do both")
  }

  declare readonly signal: AbortSignal
  readonly #opened: Opened
  readonly #encoder: Encoder
  readonly #lifecycle: Lifecycle
  readonly #writeBuffer: WriteBuffer
  readonly #cancelAutoClose = whenScriptEnds(() => this[Symbol.asyncDispose]())

  constructor(output: Output) {
    super(WRITABLE_OPTIONS)
    this.#opened = output.opened
    this.#encoder = output.encoder
    this.#lifecycle = new Lifecycle(this, output.opened)
    this.#writeBuffer = new WriteBuffer(this, output, this.#lifecycle)
    this.#lifecycle.start()
  }

  get encoding(): string {
    return this.#encoder.charsetName
  }

  get [ALL_OR_NOTHING](): boolean {
    return this.#opened.channel.allOrNothing ?? false
  }

  close(): Promise<void> {
    return withCallSite(this.#closeAndReport())
  }

  abort(reason?: unknown): Promise<void> {
    return this.#lifecycle.abort(reason)
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#lifecycle.closeRequested) return this.#lifecycle.released
    if (!this.#opened.channel.allOrNothing || !this.writable) return this.close()
    // Disposal cannot tell whether the scope ended with an exception, so it must not commit.
    await this.abort()
    throw new OpenError(
      'ERR_NOT_COMMITTED',
      `The data written to ${this.#opened.description.name} was discarded, because the writer was never closed. ` +
        'Call close() after the last write, or pass a block to open().',
    )
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#cancelAutoClose()
    this.#lifecycle.release(this.#writeBuffer.stop(error), error, callback)
  }

  #abortedWhileClosingError(): OpenError {
    return new OpenError(
      'ERR_CLOSED',
      `The writer for ${this.#opened.description.name} was aborted before close() finished.`,
    )
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('Writer')
  }

  async #closeAndReport(): Promise<void> {
    const wasDestroyed = this.destroyed
    this.#lifecycle.requestClose()
    if (this.writable) this.end()
    await this.#lifecycle.released
    if (this.#writeBuffer.finished) return
    // A close() that succeeds means that everything was written. So every call throws the error, and that
    // includes an error passed to destroy().
    const failure = this.#lifecycle.failure ?? this.errored
    if (failure) throw failure
    if (!wasDestroyed) throw this.#abortedWhileClosingError()
  }
}
