import { codeOf, toError } from '../../errors.js'
import { attachCallSite, captureCallSite, type CallSite } from '../../system/lifetime/call-site.js'
import { ignore, onAbort } from '../../system/promises.js'
import { closedError } from '../opened.js'
import type { Input } from './input.js'

/** A Node stream that shares its position with the read methods. */
export interface ReadObserver {
  /** Whether the stream has ended, and so no longer reacts to the `signal` option. */
  readonly ended: boolean
  /** How many bytes the stream holds that its consumer has not read yet. */
  readonly heldBytes: number
  beforeRead(): void
  afterRead(): void
  onFailure(error: unknown): Promise<void>
  afterRelease(): void
}

// Stands for the error of a closed reader, which is only created if a read needs it.
const CLOSED = new Error('closed')

/** Runs the read methods one at a time, and ends them when the reader fails or is closed. */
export class ReadQueue {
  /** Whether a method may take buffered data right away: no read is pending, and the stream holds nothing. */
  ready = false
  /** How many reads are running or waiting. */
  pending = 0
  observer: ReadObserver | undefined
  readonly #input: Input
  #last: Promise<unknown> | undefined
  #stopReason: Error | undefined
  #releasing: Promise<void> | undefined
  #removeAbortListener = ignore

  constructor(input: Input) {
    this.#input = input
  }

  get stopped(): boolean {
    return this.#stopReason !== undefined
  }

  throwIfStopped(): void {
    if (this.#stopReason) throw this.#stopReason
  }

  /** Runs `read` after all earlier reads. */
  enqueue<Result>(read: () => Promise<Result>, site = captureCallSite()): Promise<Result> {
    const run = () => this.#run(read, site)
    const previous = this.pending > 0 ? this.#last : undefined
    this.#begin()
    const result = previous ? previous.then(run, run) : run()
    this.#last = result
    return result
  }

  /** Runs `action` at once. Only for use when no read is pending, or inside a read. */
  runNow<Result>(action: () => Result): Result {
    this.#begin()
    try {
      return action()
    } finally {
      this.#finish()
    }
  }

  /** Listens to the `signal` option until the end of the data, unless a stream does that. */
  watchSignal(): void {
    if (this.observer?.ended === false || this.stopped) return
    this.#removeAbortListener()
    const abort = (reason: unknown) => void this.release('abort', toError(reason)).catch(ignore)
    this.#removeAbortListener = onAbort(this.#input.opened.options.signal, abort)
  }

  /** Makes all reads fail from now on, with `reason` or else with `ERR_CLOSED`, and releases the source. */
  release(how: 'close' | 'abort', reason?: Error | null): Promise<void> {
    this.#releasing ??= this.#release(how, reason ?? CLOSED).finally(() => this.observer?.afterRelease())
    return this.#releasing
  }

  /** The error for the caller of a read that threw `error`. */
  errorFor(error: unknown): unknown {
    if (this.#stopReason === CLOSED) return closedError(this.#input.opened, 'read from')
    return this.#stopReason ?? error
  }

  async #release(how: 'close' | 'abort', reason: Error): Promise<void> {
    const { cursor, resource, opened } = this.#input
    const { takesBack } = opened.channel
    this.#stopReason = reason
    this.ready = false
    this.#removeAbortListener()
    // Standard input outlives the reader, so it gets back everything that was not consumed.
    if (takesBack?.unread) this.observer?.beforeRead()
    const buffer = cursor.bytes()
    if (!cursor.decompressed) takesBack?.unread?.(buffer.length > 0 ? buffer.peek(Infinity) : cursor.peeked)
    buffer.stop(reason)
    const stopping = resource.stop(reason)
    await (how === 'close' ? cursor.close() : cursor.abort(reason === CLOSED ? undefined : reason))
    if (stopping) await stopping
  }

  #begin(): void {
    this.ready = false
    this.pending++
    this.observer?.beforeRead()
  }

  #finish(): void {
    this.pending--
    this.ready = this.pending === 0 && !this.stopped
    if (this.#input.cursor.reachedEnd) this.#removeAbortListener()
    this.observer?.afterRead()
  }

  async #run<Result>(read: () => Promise<Result>, site: CallSite): Promise<Result> {
    try {
      this.throwIfStopped()
      return await read()
    } catch (error) {
      throw attachCallSite(await this.#fail(error), site)
    } finally {
      this.#finish()
    }
  }

  /** Releases the source, unless the error leaves the reader usable. Returns the error for the caller. */
  async #fail(error: unknown): Promise<unknown> {
    const isWrongCall = error instanceof TypeError || codeOf(error) === 'ERR_NOT_SEEKABLE'
    if (isWrongCall && !this.stopped && error !== this.#input.cursor.buffer.failure) return error
    const reported = this.errorFor(error)
    await this.observer?.onFailure(reported)
    await this.release('abort', toError(error)).catch(ignore)
    return reported
  }
}
