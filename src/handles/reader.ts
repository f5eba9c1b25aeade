import { Readable } from 'node:stream'
import { REMAINING } from '../spec/options/content.js'
import { captureCallSite, withCallSite } from '../system/lifetime/call-site.js'
import { handled, ignore, RESOLVED } from '../system/promises.js'
import { defineUnsupported } from './delegate.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import type { ReadMethods } from './reading/read-methods.js'
import { delegateReading, readableSideOf, type ReadableSide } from './reading/stream/delegate-reading.js'
import type { ArchiveMember, Closing } from './types.js'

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
  readonly #reading: ReadableSide

  constructor(methods: ReadMethods) {
    super({ highWaterMark: 0 })
    this.#lifecycle = new Lifecycle(this, methods.input.opened)
    this.#reading = readableSideOf(this, methods, this.#lifecycle)
    this.#lifecycle.start(methods.input)
    // A shortcut may have used and closed the reader before the handle was asked for.
    if (methods.queue.stopped) this.close().catch(ignore)
    else if (methods.input.cursor.reachedEnd) this.#reading.adapter.afterRead()
  }

  get [REMAINING](): number | undefined {
    const { input } = this.#reading.methods
    const isUnread = !input.cursor.started && input.cursor.section.start === input.range.start
    return isUnread && !this.readableEncoding ? input.total : undefined
  }

  members(): AsyncIterableIterator<ArchiveMember> {
    return iterateMembers(this.#reading.methods, this)
  }

  close(): Promise<void> {
    return withCallSite(this.#closeAndReport())
  }

  abort(reason?: unknown): Promise<void> {
    const aborting = this.#lifecycle.abort(reason)
    // If the stream had already ended, `_destroy` does not run again, but the source may have been reopened since.
    const releasing = this.#reading.methods.abort(reason).catch(ignore)
    return handled(releasing.then(() => aborting))
  }

  override [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const { queue } = this.#reading.methods
    // A reader that is destroyed because it has ended stays usable for seek() and readAt().
    const hasEnded = this.readableEnded && !error && !queue.stopped
    this.#lifecycle.release(hasEnded ? RESOLVED : queue.release('abort', error), error, callback)
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('Reader')
  }

  async #closeAndReport(): Promise<void> {
    this.#reading.adapter.warnIfPipeIsUnused()
    this.#lifecycle.requestClose()
    const releasing = this.#reading.methods.close().catch(ignore)
    this.destroy()
    await this.#lifecycle.released
    await releasing
    this.#lifecycle.reportOnce()
  }
}

/** Implements `members()` for every handle that can read. It is here because each member is a `ReaderHandle`. */
export async function* iterateMembers(methods: ReadMethods, owner: Closing): AsyncGenerator<ArchiveMember> {
  const site = captureCallSite()
  try {
    const { MemberWalk } = await import('./reading/archives/member-walk.js')
    const walk = new MemberWalk(methods)
    for (let member; (member = await walk.next(site));) {
      const handle = Object.assign(new ReaderHandle(member.methods), member.metadata)
      yield handle as unknown as ArchiveMember
    }
  } catch (error) {
    await owner.abort(error).catch(ignore)
    throw error
  } finally {
    await withCallSite(owner.close(), site)
  }
}
