import { changedError } from '../../errors.js'
import { EMPTY_SOURCE, withRead, type Source } from '../../system/streams/source.js'
import { discardBody, type HttpResponse } from '../http/response.js'
import { Retries } from '../retries.js'
import { compressedRangeError, contentRange, totalSize, wrongRangeError } from './content-range.js'
import { DroppableBody } from './droppable-body.js'
import { readOptionalRange } from './optional-read.js'
import { fetchRange, hasVersionChanged, rejectsRange, type RangeRequester } from './requests.js'
import { ResumingBody } from './resume.js'
import {
  FIRST_WINDOW_SIZE,
  MAX_DRAIN_SIZE,
  slice,
  WindowedBody,
  type OpenWindow,
  type RangeWindow,
  type WindowGrowth,
} from './windows.js'

/** Describes how to read a resource beyond its first response. */
export interface RangeReadOptions {
  requester: RangeRequester
  growth: WindowGrowth
  /** Converts an error response to the error to throw. */
  toError(response: HttpResponse): Promise<Error>
}

interface RangeRequest {
  end: number
  signal: AbortSignal
  parallel?: boolean | undefined
  optional?: boolean
}

/** A source that knows its position in the resource. It has the shape of a transport's `Channel`. */
export interface SeekableSource extends Source {
  extent: {
    offset: number
    size: number | undefined
    readFrom(offset: number, range: RangeRequest): Promise<SeekableSource>
  }
}

/** One version of an HTTP resource, which can be read from any offset with range requests. */
export class RemoteResource {
  readonly #firstResponse: HttpResponse
  readonly #options: RangeReadOptions
  #size: number | undefined
  #currentBody: Source | undefined
  #largeFirstBody: DroppableBody | undefined

  constructor(firstResponse: HttpResponse, options: RangeReadOptions) {
    this.#firstResponse = firstResponse
    this.#options = options
    this.#size = totalSize(firstResponse)
  }

  /** Wraps `body`, which starts at `offset` in the resource, in a seekable channel. */
  channelOf(body: Source, offset: number): SeekableSource {
    this.#currentBody = body
    return this.#seekable(body, offset)
  }

  /** Like `channelOf`, for the body of the first response. A large one is dropped if only parallel reads are made. */
  firstChannelOf(body: Source, first: number, last = Infinity): SeekableSource {
    if (last - first < MAX_DRAIN_SIZE) return this.channelOf(body, first)
    this.#largeFirstBody = new DroppableBody(body, async (signal) => {
      // Without a validator, only a single response is sure to be one version.
      const windowEnd = this.#options.requester.sameVersionHeaders ? first + FIRST_WINDOW_SIZE - 1 : last
      const window = await this.#openWindow(first, windowEnd, signal)
      return slice(this.bodyFrom(window, last), first - window.first, Infinity)
    })
    return this.channelOf(this.#largeFirstBody, first)
  }

  /** Returns a body that starts with `window`, and requests more windows up to and including the byte at `end`. */
  bodyFrom(window: RangeWindow, end: number): Source {
    const openWindow: OpenWindow = (first, last, signal) => this.#openWindow(first, last, signal)
    return new WindowedBody(window, Math.min(end, this.#lastByte), openWindow, this.#options.growth)
  }

  /** Creates the window for a 200 or 206 response to a request for the bytes from `first` to `last`. */
  windowOf(response: HttpResponse, first: number, last: number): RangeWindow {
    const range = contentRange(response)
    const missesFirstByte = !range || range.first > first || (range.total === undefined && range.last < first)
    if (response.status === 206 && missesFirstByte) throw wrongRangeError(response)
    this.#size ??= totalSize(response)
    const bounds = { first: 0, last: this.#lastByte }
    if (range) {
      bounds.first = range.first
      // If the server sends less than requested, the rest is requested as it is after a dropped connection.
      bounds.last = this.#size === undefined ? range.last : Math.min(last, this.#lastByte)
    }
    const body = new ResumingBody(response, {
      first: bounds.first,
      last: bounds.last < Infinity ? bounds.last : undefined,
      requester: this.#options.requester,
      reportChange: true,
      retries: new Retries(response.stream.options),
    })
    return { ...bounds, body, isPartial: range !== undefined }
  }

  /** The offset of the last byte of the resource, or `Infinity` if the size is unknown. */
  get #lastByte(): number {
    return (this.#size ?? Infinity) - 1
  }

  #seekable(body: Source, offset: number): SeekableSource {
    return {
      ...withRead(body, () => body.read()),
      extent: { offset, size: this.#size, readFrom: (from, range) => this.#readFrom(from, range) },
    }
  }

  async #readFrom(
    offset: number,
    { end, signal, parallel, optional }: RangeRequest,
  ): Promise<SeekableSource> {
    if (optional) {
      const chunks = [await readOptionalRange({ first: offset, last: end }, this.#options.requester, signal)]
      return this.#seekable(
        withRead(EMPTY_SOURCE, () => Promise.resolve(chunks.pop() ?? null)),
        offset,
      )
    }
    // A server that handles one request at a time would not answer while it is sending the first response.
    if (parallel && this.#firstResponse.header('accept-ranges') === 'bytes') {
      await this.#largeFirstBody?.dropIfUnread()
    }
    // The current body is closed first, so that the next request can reuse its connection.
    if (!parallel) await this.#currentBody?.close()
    const toChannel = (body: Source, first: number) =>
      parallel ? this.#seekable(body, first) : this.channelOf(body, first)
    if (offset >= (this.#size ?? Infinity)) return toChannel(EMPTY_SOURCE, offset)
    // After a seek, only a few bytes may be read. A parallel read needs all that it asks for.
    const windowSize = parallel ? this.#options.growth.maxSize : FIRST_WINDOW_SIZE
    const window = await this.#openWindow(
      offset,
      Math.min(offset + windowSize - 1, end, this.#lastByte),
      signal,
    )
    // A range shows that the first response can be requested again.
    if (parallel && window.isPartial) void this.#largeFirstBody?.dropIfUnread()
    return toChannel(this.bodyFrom(window, end), window.first)
  }

  async #openWindow(first: number, last: number, signal: AbortSignal): Promise<RangeWindow> {
    const original = this.#firstResponse
    const response = await this.#fetch(first, last, signal)
    try {
      if (hasVersionChanged(original, response)) throw changedError(original.stream.name)
      if (response.status === 416) {
        await discardBody(response)
        return { first, last: Infinity, isPartial: false, body: { ...EMPTY_SOURCE, remaining: 0 } }
      }
      if (response.status !== 200 && response.status !== 206) throw await this.#options.toError(response)
      if (response.contentEncoding.length > original.contentEncoding.length) {
        throw compressedRangeError(response)
      }
      return this.windowOf(response, first, last)
    } catch (error) {
      response.stream.close()
      throw error
    }
  }

  /** If the server rejects a valid range, this requests the whole resource, as if the range had been ignored. */
  async #fetch(first: number, last: number, signal: AbortSignal): Promise<HttpResponse> {
    const { requester } = this.#options
    const retries = new Retries(this.#firstResponse.stream.options)
    const response = await fetchRange(`${first}-${last < Infinity ? last : ''}`, requester, retries, signal)
    const mayBePastEnd = response.status === 416 && first >= (totalSize(response) ?? this.#size ?? 0)
    if (!rejectsRange(response) || mayBePastEnd) return response
    await discardBody(response)
    return fetchRange(undefined, requester, retries, signal)
  }
}
