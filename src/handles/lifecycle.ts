import type { Readable, Writable } from 'node:stream'
import { toError } from '../errors.js'
import { attachCallSite, withCallSite, type CallSite } from '../system/lifetime/call-site.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import { deferred, handled, ignore, onAbort, onAwaitedRejection } from '../system/promises.js'
import { nextTick } from '../system/timers.js'
import { exposeMetadata } from './metadata.js'
import type { Opened } from './opened.js'

/** Tracks how a handle ends: its abort signal, its first error, and the release of its resources. */
export class Lifecycle {
  /** The handle's first error. A reason that the caller passed to `abort()` does not count. */
  failure: Error | undefined
  closeRequested = false
  /** Called if the stream fails while something waits for its end, and nothing for an error. */
  onUnobservedFailure: ((failure: Error) => void) | undefined
  readonly #stream: Readable | Writable
  readonly #opened: Opened
  /** Where the handle was opened. An error that no call is waiting for gets these stack frames. */
  readonly #site: CallSite | undefined
  readonly #released = deferred()
  /** Set if the first error happened while the resources were being released. */
  #releaseError: Error | undefined
  #removeAbortListener = ignore
  /** Cancels the warning that is printed when the script ends with an error that nobody has seen. */
  #cancelWarning = ignore
  #reported = false

  constructor(stream: Readable | Writable, opened: Opened) {
    this.#stream = stream
    this.#opened = opened
    this.#site = opened.site
    // Without a listener, an error would crash the process before a read or close() could report it.
    stream.on('error', () => {
      const hasOtherListeners = stream.listenerCount('error') !== 1
      if (!hasOtherListeners) return
      this.#cancelWarning()
      // A listener on a duplex may only care about one side, so close() still has to report the error.
      const isReadOnly = !('writableEnded' in stream)
      if (isReadOnly) this.#reported = true
    })
  }

  /** Resolves after the stream's `close` event. */
  get released(): Promise<void> {
    return this.#released.promise
  }

  /** Adds the metadata to the handle, and listens to its abort signal. Call it last in the handle's constructor. */
  start(buffer?: { total: number | undefined }): void {
    exposeMetadata(this.#stream, this.#opened, buffer)
    this.#removeAbortListener = onAbort(this.#opened.options.signal, (reason) => {
      this.fail(reason)
      this.#cancelWarning()
    })
  }

  /** Records the error and destroys the stream, unless it is already destroyed. */
  fail(error: unknown): void {
    if (this.#stream.destroyed) return
    const failure = attachCallSite(toError(error), this.#site)
    this.failure = failure
    if (!this.closeRequested) this.#cancelWarning = whenScriptEnds(() => Promise.reject(failure))
    // Node's pipe() and `end` listeners are not told of an error, so they would wait forever.
    const stream = this.#stream
    const waitsOnlyForEnd = stream.listenerCount('end') > 0 && stream.listenerCount('close') === 0
    if (waitsOnlyForEnd && stream.listenerCount('error') === 1) this.onUnobservedFailure?.(failure)
    stream.destroy(failure)
  }

  /** Whether the caller has received the error, or has taken responsibility for it. */
  get isObserved(): boolean {
    return this.#reported || this.closeRequested
  }

  /** Records that `close()` or `abort()` was called. From now on, the caller is responsible for any error. */
  requestClose(): void {
    this.closeRequested = true
    this.#cancelWarning()
  }

  /** Records that the caller has received `failure`. */
  markReported(): void {
    this.#reported = true
    this.#cancelWarning()
  }

  /** Wraps a promise that the caller does not have to await. If it is awaited and rejects, no warning is needed. */
  optionallyAwaited(promise: Promise<void>): Promise<void> {
    return onAwaitedRejection(withCallSite(promise), () => this.#cancelWarning())
  }

  /** Rejects only if data was lost during the cleanup, for example by a last write to a full disk. */
  abort(reason: unknown): Promise<void> {
    this.requestClose()
    this.#stream.destroy(reason === undefined ? undefined : toError(reason))
    return handled(
      this.released.then(() => {
        if (this.#releaseError) throw this.#releaseError
      }),
    )
  }

  /** Implements the stream's `_destroy`: waits for `cleanup`, and then calls `callback`. */
  release(cleanup: Promise<unknown>, error: Error | null, callback: (error: Error | null) => void): void {
    const finish = () => {
      this.#removeAbortListener()
      callback(error ?? this.#releaseError ?? null)
      nextTick(this.#released.resolve)
    }
    cleanup.then(finish, (cleanupError: unknown) => {
      if (!this.failure) {
        this.#releaseError = toError(cleanupError)
        this.failure = this.#releaseError
      }
      finish()
    })
  }

  /** Throws `failure`, unless a read or an `error` listener has already received it. */
  reportOnce(): void {
    if (!this.failure || this.#reported) return
    this.markReported()
    throw this.failure
  }

  /** The text that `util.inspect` shows for the handle. */
  describe(typeName: string): string {
    const { kind, name } = this.#opened.description
    return `${typeName} <${kind} ${JSON.stringify(name)}, ${this.#state}>`
  }

  get #state(): string {
    if (this.failure) return 'failed'
    return this.#stream.destroyed ? 'closed' : 'open'
  }
}

/** `util.inspect.custom`, without the cost of loading `node:util`. */
export const INSPECT = Symbol.for('nodejs.util.inspect.custom')
