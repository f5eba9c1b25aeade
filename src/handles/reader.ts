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

/** The handle for the mode `r`: a `Readable` with methods for reading text, lines and bytes. */
export class ReaderHandle extends Readable implements Closing {
  static {
    delegateReading(this, (handle) => handle.#reading)
    defineUnsupported(
      this,
      ['write', 'print', 'puts', 'flush'],
      "a reader. Open it with the mode 'w' or 'a' to write",
    )
    // Node's stream helpers look for a writable side on anything that has `write`. These tell them there is none.
    Object.defineProperties(this.prototype, { writable: { value: false }, writableFinished: { value: true } })
  }

  readonly #lifecycle: Lifecycle
  readonly #reading: ReadingParts
  #closing = false

  constructor(opened: Opened) {
    super({ highWaterMark: 0 })
    this.#lifecycle = new Lifecycle(this, opened)
    this.#reading = readingParts(this, opened, this.#lifecycle)
    this.#lifecycle.start(this.#reading.buffer)
  }

  get [REMAINING](): number | undefined {
    const { buffer } = this.#reading
    return this.readableEncoding || buffer.everFilled ? undefined : buffer.total
  }

  close(): Promise<void> {
    return withCallSite(this.#closeAndReport())
  }

  abort(reason?: unknown): Promise<void> {
    const aborting = this.#lifecycle.abort(reason)
    const { buffer, bridge, queue } = this.#reading
    if (!buffer.sought || !bridge.over) return aborting
    // A seek may have reopened the source after the stream ended, and then `_destroy` does not run again.
    queue.stop(reason === undefined ? undefined : toError(reason))
    return handled(buffer.source.abort(reason).then(() => aborting))
  }

  override [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const cleanup = this.#reading.queue.release(this.#closing, error)
    this.#lifecycle.release(cleanup, error, callback)
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('Reader')
  }

  async #closeAndReport(): Promise<void> {
    this.#lifecycle.requestClose()
    this.#closing = true
    this.#reading.queue.stop(this.errored)
    this.destroy()
    await this.#lifecycle.released
    // A seek may have reopened the source after the stream ended.
    if (this.#reading.buffer.sought) await this.#reading.buffer.source.close().catch(ignore)
    this.#lifecycle.reportOnce()
  }
}
