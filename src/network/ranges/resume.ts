import { changedError, OpenError } from '../../errors.js'
import { onAbort } from '../../system/promises.js'
import type { Source } from '../../system/streams/source.js'
import { truncatedError } from '../errors.js'
import type { HttpResponse, ResponseStream } from '../http/response.js'
import type { Retries } from '../retries.js'
import { contentRange } from './content-range.js'
import { fetchRange, hasVersionChanged, type RangeRequester } from './requests.js'

export interface ResumeOptions {
  retries: Retries
  /** `undefined` if the request must not be repeated. */
  requester: RangeRequester | undefined
  /** The offset of the first byte that the body must deliver. */
  first: number
  /** The offset of the last byte that the body must deliver, if known. */
  last: number | undefined
  /** Whether a changed resource is reported as `ERR_CHANGED` instead of `ERR_TRUNCATED`. */
  reportChange?: boolean
}

/** A response body that resumes after a dropped connection, if the server proves that the resource is unchanged. */
export class ResumingBody implements Source {
  readonly #firstResponse: HttpResponse
  readonly #options: ResumeOptions
  #stream: ResponseStream
  #position: number
  #closed = false
  #resumeController: AbortController | undefined

  constructor(response: HttpResponse, options: ResumeOptions) {
    this.#firstResponse = response
    this.#options = options
    this.#stream = response.stream
    this.#position = options.first
  }

  /** The number of bytes left to read, or `Infinity` if that is unknown. */
  get remaining(): number {
    return (this.#options.last ?? Infinity) + 1 - this.#position
  }

  async read(): Promise<Buffer | null> {
    for (;;) {
      let cause
      try {
        const chunk = await this.#stream.read()
        if (!chunk && (this.#options.last === undefined || this.remaining <= 0)) return null
        if (chunk) {
          // A server may send more than was requested.
          const wanted = chunk.length > this.remaining ? chunk.subarray(0, this.remaining) : chunk
          if (wanted.length === 0) return null
          this.#position += wanted.length
          this.#options.retries.reset()
          return wanted
        }
      } catch (error) {
        if (error instanceof OpenError || this.#closed) throw error
        // A network error does not matter once all expected bytes have arrived.
        if (this.remaining <= 0) return null
        cause = error
      }
      await this.#resume(cause)
    }
  }

  close(): Promise<void> {
    this.#closed = true
    this.#resumeController?.abort()
    this.#stream.close()
    return Promise.resolve()
  }

  abort(): Promise<void> {
    return this.close()
  }

  async #resume(cause: unknown): Promise<void> {
    const { requester, retries, first, last, reportChange } = this.#options
    const { name, options } = this.#stream
    const truncated = (detail: string, error = cause) =>
      truncatedError(name, this.#position - first, detail, error)
    this.#stream.close()
    options.signal?.throwIfAborted()
    if (!requester) throw truncated('this kind of request is not repeated automatically')
    if (!requester.sameVersionHeaders) {
      throw truncated('it cannot be resumed without a strong ETag or Last-Modified header')
    }
    if (!retries.take()) throw truncated('no retries are left')

    const rangeEnd = contentRange(this.#firstResponse) ? (last ?? '') : ''
    const controller = new AbortController()
    this.#resumeController = controller
    const removeAbortListener = onAbort(options.signal, (reason) => controller.abort(reason))
    const response = await fetchRange(`${this.#position}-${rangeEnd}`, requester, retries, controller.signal)
      .catch((error: Error) => Promise.reject(truncated(`resuming failed (${error.message})`, error)))
      .finally(removeAbortListener)
    this.#stream = response.stream
    if (!this.#closed && this.#acceptContinuation(response)) return

    response.stream.close()
    if (reportChange && hasVersionChanged(this.#firstResponse, response)) throw changedError(name)
    if (response.status === 200 || response.status === 206) {
      throw truncated('it has changed since then, or the server does not support resuming')
    }
    throw truncated(`the request to resume it failed with status ${response.status}`)
  }

  /** Returns whether `response` continues the body at the current position. It may also reveal where the body ends. */
  #acceptContinuation(response: HttpResponse): boolean {
    const original = this.#firstResponse
    const range = contentRange(response)
    if (range?.first !== this.#position || hasVersionChanged(original, response)) return false
    if (range.total !== undefined) this.#options.last ??= range.total - 1
    // Without a size, there is no way to know whether this range is all of the rest.
    if (this.#options.last === undefined) return false
    // A 206 response may omit the headers that describe the whole resource.
    const encoding = response.header('content-encoding')
    return encoding === undefined || encoding === original.header('content-encoding')
  }
}
