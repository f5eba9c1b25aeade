import { Writable } from 'node:stream'
import { OpenError } from '../errors.js'
import { ALL_OR_NOTHING } from '../spec/options/content.js'
import { withCallSite } from '../system/lifetime/call-site.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import type { Encoder } from '../text/encoder.js'
import { delegate, defineUnsupported } from './delegate.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import type { Opened } from './opened.js'
import { READ_METHODS } from './reading/parts.js'
import type { Closing } from './types.js'
import { WriteBuffer, WRITE_BUFFER_MEMBERS, WRITABLE_OPTIONS } from './writing/write-buffer.js'
import type { Output } from './writing/output.js'

export class WriterHandle extends Writable implements Closing {
  static {
    delegate(this, WriteBuffer, [...WRITE_BUFFER_MEMBERS, '_writev'], (handle) => handle.#gatherer)
    defineUnsupported(this, READ_METHODS, "a writer. Open it with the mode 'r' to read, or 'r+' to do both")
  }

  declare readonly signal: AbortSignal
  readonly #opened: Opened
  readonly #encoder: Encoder
  readonly #lifecycle: Lifecycle
  readonly #gatherer: WriteBuffer
  readonly #forget = whenScriptEnds(() => this[Symbol.asyncDispose]())

  constructor(output: Output) {
    super(WRITABLE_OPTIONS)
    this.#opened = output.opened
    this.#encoder = output.encoder
    this.#lifecycle = new Lifecycle(this, output.opened)
    this.#gatherer = new WriteBuffer(this, output, this.#lifecycle)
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
    await this.abort()
    throw new OpenError(
      'ERR_NOT_COMMITTED',
      `What was written to ${this.#opened.description.name} was discarded, as the writer was never closed. ` +
        'Call close() when all is written, or pass open() a block.',
    )
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#forget()
    this.#lifecycle.release(this.#gatherer.stop(error), error, callback)
  }

  #cutShort(): OpenError {
    return new OpenError(
      'ERR_CLOSED',
      `The writer of ${this.#opened.description.name} was aborted before its close() was done.`,
    )
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('Writer')
  }

  async #closeAndReport(): Promise<void> {
    const abortedBefore = this.destroyed
    this.#lifecycle.requestClose()
    if (this.writable) this.end()
    await this.#lifecycle.released
    if (this.#gatherer.finished) return
    // Every time, and also a reason given to destroy(): success here means that all was written.
    const failure = this.#lifecycle.failure ?? this.errored
    if (failure) throw failure
    if (!abortedBefore) throw this.#cutShort()
  }
}
