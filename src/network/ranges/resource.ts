import { changedError, OpenError } from '../../errors.js'
import { NO_BYTES, withRead, type Source } from '../../system/streams/source.js'
import { discardBody, type HttpResponse } from '../http/response.js'
import { Retries } from '../retries.js'
import { contentRange, fetchRange, isAnotherVersion, totalSize, type Pinning } from './requests.js'
import { ResumingBody } from './resume.js'
import {
  FIRST_WINDOW,
  WindowedBody,
  type OpenWindow,
  type RangeWindow,
  type WindowGrowth,
} from './windows.js'

/** How a resource is read beyond its first response. */
export interface RangeReadOptions {
  pinning: Pinning
  growth: WindowGrowth
  /** The error for a refusal. */
  toError(response: HttpResponse): Promise<Error>
}

/** Bytes, and where they lie. It has the shape of a transport's channel. */
export interface SeekableSource extends Source {
  extent: {
    offset: number
    size: number | undefined
    readFrom(offset: number, range: { end: number; signal: AbortSignal }): Promise<SeekableSource>
  }
}

/** One version of a resource, which can be read from any offset. */
export class RemoteResource {
  readonly #original: HttpResponse
  readonly #reading: RangeReadOptions
  #size: number | undefined
  #current: Source | undefined

  constructor(original: HttpResponse, reading: RangeReadOptions) {
    this.#original = original
    this.#reading = reading
    this.#size = totalSize(original)
  }

  /** A channel of `body`, which starts at `offset`. */
  channelOf(body: Source, offset: number): SeekableSource {
    this.#current = body
    return {
      ...withRead(body, () => body.read()),
      extent: {
        offset,
        size: this.#size,
        readFrom: (from, { end, signal }) => this.#readFrom(from, end, signal),
      },
    }
  }

  /** Goes on from a first window up to the byte `end`. */
  bodyFrom(window: RangeWindow, end: number): Source {
    const open: OpenWindow = (first, last, signal) => this.#openWindow(first, last, signal)
    return new WindowedBody(window, Math.min(end, (this.#size ?? Infinity) - 1), open, this.#reading.growth)
  }

  /** The range that a 200 or 206 is to give, when the bytes from `first` to `last` were asked for. */
  windowOf(response: HttpResponse, first: number, last: number): RangeWindow {
    const range = contentRange(response)
    if (
      response.status === 206 &&
      (!range || range.first > first || (range.total === undefined && range.last < first))
    ) {
      throw badRange(response, 'other bytes than were asked for')
    }
    this.#size ??= totalSize(response)
    const end = (this.#size ?? Infinity) - 1
    // A server that sends less than was asked for is asked for the rest, as after a cut.
    const span = !range
      ? { first: 0, last: end }
      : { first: range.first, last: this.#size === undefined ? range.last : Math.min(last, end) }
    const plan = {
      ...span,
      last: span.last < Infinity ? span.last : undefined,
      pinning: this.#reading.pinning,
      pinned: true,
    }
    return {
      ...span,
      body: new ResumingBody(response, { ...plan, retries: new Retries(response.stream.options) }),
    }
  }

  async #readFrom(offset: number, end: number, signal: AbortSignal): Promise<SeekableSource> {
    // First, so that its connection can serve again.
    await this.#current?.close()
    if (offset >= (this.#size ?? Infinity)) return this.channelOf(NO_BYTES, offset)
    const window = await this.#openWindow(offset, Math.min(offset + FIRST_WINDOW - 1, end), signal)
    return this.channelOf(this.bodyFrom(window, end), window.first)
  }

  async #openWindow(first: number, last: number, signal: AbortSignal): Promise<RangeWindow> {
    const original = this.#original
    const response = await fetchRange(
      `${first}-${last}`,
      this.#reading.pinning,
      new Retries(original.stream.options),
      signal,
    )
    try {
      if (isAnotherVersion(original, response)) throw changedError(original.stream.name)
      if (response.status === 416) {
        await discardBody(response)
        return { first, last: Infinity, body: { ...NO_BYTES, remaining: 0 } }
      }
      if (response.status !== 200 && response.status !== 206) throw await this.#reading.toError(response)
      if (response.contentEncoding.length > original.contentEncoding.length) {
        throw badRange(response, 'a part of its packed form')
      }
      return this.windowOf(response, first, last)
    } catch (error) {
      response.stream.close()
      throw error
    }
  }
}

export function badRange({ stream: reply, status }: HttpResponse, what: string): OpenError {
  return new OpenError(
    'ERR_BAD_RESPONSE',
    `${reply.name} answered ${status} with ${what}. Read it from its start to its end.`,
  )
}
