import { Readable } from 'node:stream'
import { toError } from '../errors.js'
import { REMAINING } from '../spec/options/content.js'
import { withCallSite } from '../system/lifetime/call-site.js'
import { handled, ignore } from '../system/promises.js'
import { defineUnsupported } from './delegate.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import type { Opened } from './opened.js'
import { delegateReading, readingParts, type ReadingParts } from './reading/parts.js'
import type { Closing } from './types.js'

export class ReaderHandle extends Readable implements Closing {
  static {
    delegateReading(this, (handle) => handle.#parts)
    defineUnsupported(
      this,
      ['write', 'print', 'puts', 'flush'],
      "a reader. Open it with the mode 'w' or 'a' to write",
    )
    // Having `write` makes Node's stream helpers look for a writable side. These tell them there is none.
    Object.defineProperties(this.prototype, { writable: { value: false }, writableFinished: { value: true } })
  }

  readonly #lifecycle: Lifecycle
  readonly #parts: ReadingParts
  #closing = false

  constructor(opened: Opened) {
    super({ highWaterMark: 0 })
    this.#lifecycle = new Lifecycle(this, opened)
    this.#parts = readingParts(this, opened, this.#lifecycle)
    this.#lifecycle.start(this.#parts.buffer)
  }

  get [REMAINING](): number | undefined {
    return this.readableEncoding || this.#parts.buffer.everFilled ? undefined : this.#parts.buffer.total
  }

  close(): Promise<void> {
    return withCallSite(this.#closeAndReport())
  }

  abort(reason?: unknown): Promise<void> {
    const aborting = this.#lifecycle.abort(reason)
    const { buffer, bridge, queue } = this.#parts
    if (!buffer.sought || !bridge.over) return aborting
    queue.stop(reason === undefined ? undefined : toError(reason))
    return handled(buffer.source.abort(reason).then(() => aborting))
  }

  override [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#lifecycle.release(this.#parts.queue.release(this.#closing, error), error, callback)
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('Reader')
  }

  async #closeAndReport(): Promise<void> {
    this.#lifecycle.requestClose()
    this.#closing = true
    this.#parts.queue.stop(this.errored)
    this.destroy()
    await this.#lifecycle.released
    if (this.#parts.buffer.sought) await this.#parts.buffer.source.close().catch(ignore)
    this.#lifecycle.reportOnce()
  }
}
