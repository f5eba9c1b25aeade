import type { Readable, Writable } from 'node:stream'
import { OpenError, toError } from '../errors.js'
import { attachCallSite, withCallSite, type CallSite } from '../system/lifetime/call-site.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import { deferred, handled, ignore, onAbort, onAwaitedRejection } from '../system/promises.js'
import { nextTick } from '../system/timers.js'
import { exposeMetadata } from './metadata.js'
import type { Opened } from './opened.js'

/** How a handle ends: its signal, its first failure, and the wait until all is released. */
export class Lifecycle {
  /** A failure of the handle's own, as opposed to the reason that a caller gave for aborting it. */
  failure: Error | undefined
  closeRequested = false
  readonly #stream: Readable | Writable
  readonly #opened: Opened
  /** Where the handle was opened, for a failure that no call is waiting for. */
  readonly #site: CallSite | undefined
  readonly #released = deferred()
  #releaseFailure: Error | undefined
  #stopListening = ignore
  #cancelWarning = ignore
  #reported = false

  constructor(stream: Readable | Writable, opened: Opened) {
    this.#stream = stream
    this.#opened = opened
    this.#site = opened.site
    // Without a listener, a failure would crash the process before a read or close() could report it.
    stream.on('error', () => {
      if (stream.listenerCount('error') === 1) return
      this.#cancelWarning()
      // The listener of a duplex may care only for its other side.
      if (!('writableEnded' in stream)) this.#reported = true
    })
  }

  /** Resolves after the stream's `close` event. */
  get released(): Promise<void> {
    return this.#released.promise
  }

  /** Gives the handle its facts, and ties it to its signal. Comes last in the handle's constructor. */
  start(buffer?: { total: number | undefined }): void {
    exposeMetadata(this.#stream, this.#opened, buffer)
    this.#stopListening = onAbort(this.#opened.options.signal, (reason) => {
      this.fail(reason)
      this.#cancelWarning()
    })
  }

  fail(error: unknown): void {
    if (this.#stream.destroyed) return
    const failure = (this.failure = attachCallSite(toError(error), this.#site))
    if (!this.closeRequested) this.#cancelWarning = whenScriptEnds(() => Promise.reject(failure))
    this.#stream.destroy(failure)
  }

  /** The caller has called `close()` or `abort()`, and answers for the outcome from here on. */
  requestClose(): void {
    this.closeRequested = true
    this.#cancelWarning()
  }

  /** The caller has been given `failure`. */
  markReported(): void {
    this.#reported = true
    this.#cancelWarning()
  }

  /** A promise that need not be awaited. If it is, and rejects, the failure counts as heard. */
  optionallyAwaited(promise: Promise<void>): Promise<void> {
    return onAwaitedRejection(withCallSite(promise), () => this.#cancelWarning())
  }

  /** Rejects only if something was lost on the way out, such as a last write to a full disk. */
  abort(reason: unknown): Promise<void> {
    this.requestClose()
    this.#stream.destroy(reason === undefined ? undefined : toError(reason))
    return handled(
      this.released.then(() => {
        if (this.#releaseFailure) throw this.#releaseFailure
      }),
    )
  }

  /** The body of the stream's `_destroy`. */
  release(work: Promise<unknown>, error: Error | null, callback: (error: Error | null) => void): void {
    const finish = () => {
      this.#stopListening()
      callback(error ?? this.#releaseFailure ?? null)
      nextTick(this.#released.resolve)
    }
    work.then(finish, (failure: unknown) => {
      this.failure ??= this.#releaseFailure = toError(failure)
      finish()
    })
  }

  /** Throws the failure, unless a read or an `error` listener has had it. */
  reportOnce(): void {
    if (!this.failure || this.#reported) return
    this.markReported()
    throw this.failure
  }

  closedError(action: 'read from' | 'write to'): OpenError {
    return new OpenError(
      'ERR_CLOSED',
      `Cannot ${action} ${this.#opened.description.name}: it is closed. Await all work on a handle before it closes or its block ends.`,
    )
  }

  describe(role: string): string {
    const { kind, name } = this.#opened.description
    const state = this.failure ? 'failed' : this.#stream.destroyed ? 'closed' : 'open'
    return `${role} <${kind} ${JSON.stringify(name)}, ${state}>`
  }
}

/** `util.inspect.custom`, without the cost of loading `node:util`. */
export const INSPECT = Symbol.for('nodejs.util.inspect.custom')
