import type { Readable } from 'node:stream'
import type { Lifecycle } from '../lifecycle.js'
import type { Opened } from '../opened.js'
import type { ReadBuffer } from './read-buffer.js'
import type { StreamBridge } from './stream-bridge.js'

interface Parts {
  stream: Readable
  opened: Opened
  lifecycle: Lifecycle
  buffer: ReadBuffer
  bridge: StreamBridge
}

/** Runs a handle's own reads one at a time, ties their failures to its life, and ends them when it closes. */
export class ReadQueue {
  /** Set by a read that has met the end. */
  atEnd = false
  readonly #parts: Parts
  #last: Promise<unknown> = Promise.resolve()
  /** What reads reject with from now on. */
  #stopped: Error | (() => Error) | undefined

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Whether a read may take what is buffered at once, without queueing. */
  get free(): boolean {
    return this.#parts.bridge.methodsAreIdle
  }

  /** Runs a read after those before it. A failure other than misuse ends the handle. */
  enqueue<Result>(read: () => Promise<Result>, isText = true): Promise<Result> {
    const { buffer, bridge } = this.#parts
    buffer.forText ||= isText
    const run = () => this.#run(read)
    const result = bridge.borrowTurn() ? run() : this.#last.then(run, run)
    this.#last = result
    return result
  }

  /** Makes every read fail from now on, with `reason` or as closed. */
  stop(reason?: Error | null): void {
    if (this.#stopped) return
    const { opened, lifecycle, buffer, bridge } = this.#parts
    const { takesBack } = opened.channel
    this.#stopped = reason ?? (() => lifecycle.closedError('read from'))
    bridge.rewind(takesBack?.unread !== undefined)
    const unused = buffer.interrupt(reason ?? STOPPED)
    if (!buffer.unpacked) takesBack?.unread?.(Buffer.concat(unused))
  }

  /** Lets go of the source: politely for `close()` and at the end, else at once. */
  release(polite: boolean, reason: Error | null): Promise<void> {
    const { stream, buffer } = this.#parts
    const ended = stream.readableEnded && !reason
    if (!ended) this.stop(reason)
    return polite || ended ? buffer.source.close() : buffer.source.abort(reason ?? undefined)
  }

  async #run<Result>(read: () => Promise<Result>): Promise<Result> {
    const { buffer, bridge } = this.#parts
    try {
      if (this.#stopped) throw STOPPED
      const result = await read()
      if (this.atEnd) bridge.finish()
      return result
    } catch (error) {
      if (!this.#stopped && error instanceof TypeError && error !== buffer.failure) throw error
      throw await this.#failWith(error)
    } finally {
      bridge.returnTurn()
    }
  }

  async #failWith(error: unknown): Promise<unknown> {
    const { lifecycle } = this.#parts
    const stopped = typeof this.#stopped === 'function' ? this.#stopped() : this.#stopped
    if (!stopped) lifecycle.fail(error)
    await lifecycle.released
    if ((stopped ?? error) === lifecycle.failure) lifecycle.markReported()
    return stopped ?? error
  }
}

// Stands in for the error of a closed handle, which is made only if a read needs it.
const STOPPED = new Error('stopped')
