import { changedError, OpenError } from '../../errors.js'
import { onAbort } from '../../system/promises.js'
import type { Source } from '../../system/streams/source.js'
import { truncatedError } from '../failures.js'
import type { HttpResponse, ResponseStream } from '../http/response.js'
import type { Retries } from '../retries.js'
import { contentRange, fetchRange, isAnotherVersion, type Pinning } from './requests.js'

export interface Resumption {
  retries: Retries
  /** `undefined` if the request must not be repeated. */
  pinning: Pinning | undefined
  /** The first and last byte that the body is to give, as far as that is known. */
  first: number
  last: number | undefined
  /** Whether another version is `ERR_CHANGED`, rather than a cut that cannot be mended. */
  pinned?: boolean
}

/** A body that goes on after a cut, if the server can prove that the rest is of the same version. */
export class ResumingBody implements Source {
  readonly #original: HttpResponse
  readonly #plan: Resumption
  #reply: ResponseStream
  #position: number
  #closed = false
  #resuming: AbortController | undefined

  constructor(response: HttpResponse, plan: Resumption) {
    this.#original = response
    this.#plan = plan
    this.#reply = response.stream
    this.#position = plan.first
  }

  /** How many bytes are yet to be read, if that is known. */
  get remaining(): number {
    return (this.#plan.last ?? Infinity) + 1 - this.#position
  }

  async read(): Promise<Buffer | null> {
    for (;;) {
      let cause
      try {
        const chunk = await this.#reply.read()
        if (!chunk && (this.#plan.last === undefined || this.remaining <= 0)) return null
        if (chunk) {
          // A server may send more than was asked for.
          const wanted = chunk.length > this.remaining ? chunk.subarray(0, this.remaining) : chunk
          if (wanted.length === 0) return null
          this.#position += wanted.length
          this.#plan.retries.reset()
          return wanted
        }
      } catch (error) {
        if (error instanceof OpenError || this.#closed) throw error
        // All that was promised has come.
        if (this.remaining <= 0) return null
        cause = error
      }
      await this.#resume(cause)
    }
  }

  close(): Promise<void> {
    this.#closed = true
    this.#resuming?.abort()
    return Promise.resolve(this.#reply.close())
  }

  abort(): Promise<void> {
    return this.close()
  }

  async #resume(cause: unknown): Promise<void> {
    const { pinning, retries, first, last, pinned } = this.#plan
    const { name, options } = this.#reply
    const giveUp = (why: string, reason = cause) => truncatedError(name, this.#position - first, why, reason)
    this.#reply.close()
    options.signal?.throwIfAborted()
    if (!pinning) throw giveUp('such a request is not sent twice')
    if (!pinning.pin) throw giveUp('it has no strong ETag or Last-Modified to resume by')
    if (!retries.take()) throw giveUp('no retries are left')

    const range = `${this.#position}-${contentRange(this.#original) ? (last ?? '') : ''}`
    const resuming = (this.#resuming = new AbortController())
    const stopListening = onAbort(options.signal, (reason) => resuming.abort(reason))
    const response = await fetchRange(range, pinning, retries, resuming.signal)
      .catch((error: Error) => Promise.reject(giveUp(`resuming failed (${error.message})`, error)))
      .finally(stopListening)
    this.#reply = response.stream
    if (!this.#closed && this.#continues(response)) return
    response.stream.close()
    if (pinned && isAnotherVersion(this.#original, response)) throw changedError(name)
    const answered = response.status === 200 || response.status === 206
    throw giveUp(
      answered
        ? 'it has changed since, or the server cannot resume it'
        : `the server then answered ${response.status}`,
    )
  }

  #continues(response: HttpResponse): boolean {
    const original = this.#original
    const range = contentRange(response)
    if (range?.first !== this.#position || isAnotherVersion(original, response)) return false
    this.#plan.last ??= range.total === undefined ? undefined : range.total - 1
    // With no size, a part could not be told from the rest. A 206 may leave out what describes the whole.
    return (
      this.#plan.last !== undefined &&
      [original.header('content-encoding'), undefined].includes(response.header('content-encoding'))
    )
  }
}
