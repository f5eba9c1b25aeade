import type { Readable } from 'node:stream'
import { codeOf, toError } from '../../errors.js'
import { attachCallSite, captureCallSite, type CallSite } from '../../system/lifetime/call-site.js'
import { ignore, onAbort } from '../../system/promises.js'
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
  #stopListening = ignore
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
  enqueue<Result>(read: () => Promise<Result>, isText = true, site = captureCallSite()): Promise<Result> {
    const { bridge } = this.#parts
    const run = () => this.#run(read, isText, site)
    const result = bridge.borrowTurn() ? run() : this.#last.then(run, run)
    this.#last = result
    return result
  }

  /** Makes every read fail from now on, with `reason` or as closed. */
  stop(reason?: Error | null): void {
    if (this.#stopped) return
    const { opened, lifecycle, buffer, bridge } = this.#parts
    const { takesBack } = opened.channel
    this.#stopListening()
    this.#stopped = reason ?? (() => lifecycle.closedError('read from'))
    bridge.rewind(takesBack?.unread !== undefined)
    const unused = buffer.interrupt(reason ?? STOPPED)
    if (!buffer.decompressed) takesBack?.unread?.(Buffer.concat(unused))
  }

  /** Lets go of the source: politely for `close()`, else at once. */
  release(polite: boolean, reason: Error | null): Promise<void> {
    const { stream, buffer } = this.#parts
    // At the end the buffer has closed the source, and a seek may have taken it up again since.
    if (stream.readableEnded && !reason && !this.#stopped) return Promise.resolve()
    this.stop(reason)
    return polite ? buffer.source.close() : buffer.source.abort(reason ?? undefined)
  }

  /** A seek after the end has taken the source up again. The stream is over, so the rest is ours to see to. */
  revive(): void {
    const { opened, buffer, bridge } = this.#parts
    this.atEnd = false
    if (!bridge.over || buffer.editable) return
    this.#stopListening()
    this.#stopListening = onAbort(opened.options.signal, (reason) => {
      this.stop(toError(reason))
      buffer.source.abort(reason).catch(ignore)
    })
  }

  #onEnd(): void {
    this.#stopListening()
    this.#parts.bridge.finish()
  }

  async #run<Result>(read: () => Promise<Result>, isText: boolean, site: CallSite): Promise<Result> {
    const { buffer, bridge } = this.#parts
    try {
      if (this.#stopped) throw STOPPED
      buffer.forText ||= isText
      const result = await read()
      if (this.atEnd) this.#onEnd()
      return result
    } catch (error) {
      const isMisuse = error instanceof TypeError || codeOf(error) === 'ERR_NOT_SEEKABLE'
      if (!this.#stopped && isMisuse && error !== buffer.failure) throw attachCallSite(error, site)
      throw attachCallSite(await this.#failWith(error), site)
    } finally {
      bridge.returnTurn()
    }
  }

  async #failWith(error: unknown): Promise<unknown> {
    const { lifecycle } = this.#parts
    const stopped = typeof this.#stopped === 'function' ? this.#stopped() : this.#stopped
    if (!stopped) lifecycle.fail(error)
    await lifecycle.released
    if (!stopped && this.#parts.bridge.over) await this.release(false, toError(error)).catch(ignore)
    if ((stopped ?? error) === lifecycle.failure) lifecycle.markReported()
    return stopped ?? error
  }
}

// Stands in for the error of a closed handle, which is made only if a read needs it.
const STOPPED = new Error('stopped')
