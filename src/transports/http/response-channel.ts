// Turns the final response of a download into a channel, with decoding, resuming and seeking where possible.
import { codingsOf, decodeContent } from '../../network/http/content-coding.js'
import { toHttpError } from '../../network/http/http-error.js'
import { ResponseMetadata } from '../../network/http/response-metadata.js'
import { discardBody, type HttpResponse } from '../../network/http/response.js'
import { sendWithRetries } from '../../network/http/retry.js'
import {
  compressedRangeError,
  contentRange,
  normalizePartial,
  wrongRangeError,
} from '../../network/ranges/content-range.js'
import { ifRange, type RangeRequester, type Resend } from '../../network/ranges/requests.js'
import { RemoteResource } from '../../network/ranges/resource.js'
import { ResumingBody, type ResumeOptions } from '../../network/ranges/resume.js'
import { FIRST_WINDOW_SIZE, type WindowGrowth } from '../../network/ranges/windows.js'
import type { Retries } from '../../network/retries.js'
import { ignore } from '../../system/promises.js'
import { EMPTY_SOURCE, withRead } from '../../system/streams/source.js'
import type { AnyChannel } from '../transport.js'
import { isPastEnd, PROBE_RANGE, startsWithProbe } from './first-range.js'
import { isRedirect } from './redirect.js'

const STATUSES_WITHOUT_BODY = [204, 205, 304]
const MIN_SIZE_TO_TRY_RANGES = 8 * 1024 * 1024
const SEQUENTIAL_WINDOWS: WindowGrowth = { concurrency: 1, maxSize: Infinity }

interface RequestContext {
  method: string
  /** The Range header that was sent, unless it was the user's own. */
  range: string | undefined
  /** Set only for a GET request without a body, and without a Range header from the user. */
  resend: Resend | undefined
  retries: Retries
  isGzipFile: boolean
}

/** Creates the channel for the response at the end of a redirect chain. Throws if its status is not accepted. */
export async function toChannel(received: HttpResponse, context: RequestContext): Promise<AnyChannel> {
  const { options } = received.stream
  const startsPastEnd = isPastEnd(received)
  if (!received.accepted && !startsPastEnd) throw await toHttpError(received, redirectAdvice(received))
  const metadata = new ResponseMetadata(received)
  if (context.method === 'HEAD' || STATUSES_WITHOUT_BODY.includes(received.status)) {
    await discardBody(received)
    return { facts: new ResponseMetadata(received, 0), read: () => null }
  }
  const response = context.range
    ? await normalizePartial(received, rangeRequester(received, context))
    : received
  try {
    const requester =
      context.resend && (response.status < 300 || startsPastEnd)
        ? requesterFor(response, context.resend)
        : undefined
    const resource =
      requester &&
      new RemoteResource(response, { requester, growth: SEQUENTIAL_WINDOWS, toError: toHttpError })

    // As with a file, a range that starts past the end is empty.
    if (startsPastEnd) {
      await discardBody(response)
      const offset = Math.max(0, options.start ?? 0)
      const channel = resource?.channelOf(EMPTY_SOURCE, offset) ?? { ...EMPTY_SOURCE, extent: { size: 0 } }
      return { ...channel, facts: metadata }
    }

    const isPartial = response.status === 206
    const range = isPartial ? contentRange(response) : undefined
    const { start = 0, end = Infinity } = options
    const isProbe = startsWithProbe(options) || (start < 0 && context.range === PROBE_RANGE)
    // If the total size is unknown, only another range request can show whether the server has sent everything.
    if (resource && range && (isProbe || range.total === undefined)) {
      assertUncompressedRange(response, context)
      const window = resource.windowOf(response, start < 0 ? range.first : start, FIRST_WINDOW_SIZE - 1)
      // To count from the end, the reader may have to read past `end`.
      const windows = resource.bodyFrom(window, start < 0 ? Infinity : end)
      const channel = resource.channelOf(windows, window.first)
      // An undefined offset tells the handle that it still has to seek to `start`.
      const offset = start < 0 && window.first === 0 ? undefined : window.first
      return { ...channel, extent: { ...channel.extent, offset }, facts: metadata }
    }

    const { first, last } = expectedRange(response, context.resend !== undefined)
    const body = new ResumingBody(response, { retries: context.retries, requester, first, last })
    if (isPartial) assertUncompressedRange(response, context)
    const { source, decoded } = isPartial
      ? { source: body, decoded: false }
      : await decodeContent(response, body, context.isGzipFile)
    if (resource && !decoded) {
      const ignoresRanges = seemsToIgnoreRanges(response, context)
      return { ...resource.firstChannelOf(source, first, last), facts: metadata, ignoresRanges }
    }
    const size = decoded || last === undefined ? undefined : last + 1
    const extent = response.status < 300 ? { offset: first, size } : undefined
    return { ...withRead(source, () => source.read()), extent, facts: new ResponseMetadata(received, size) }
  } catch (error) {
    response.stream.close()
    throw error
  }
}

function seemsToIgnoreRanges(response: HttpResponse, { range }: RequestContext): boolean {
  if (response.status === 206) return false
  if (range !== undefined) return true
  // Some servers support ranges without saying so. Finding out wastes part of this response, so it must be large.
  return (
    response.header('accept-ranges') !== 'bytes' && (response.contentLength ?? 0) < MIN_SIZE_TO_TRY_RANGES
  )
}

function rangeRequester({ stream }: HttpResponse, { resend, retries }: RequestContext) {
  if (!resend) return undefined
  const { signal } = stream.options
  return (range: string) =>
    sendWithRetries(() => resend({ Range: `bytes=${range}` }, ignore), { retries, signal })
}

function requesterFor(response: HttpResponse, resend: Resend): RangeRequester {
  // If the first response was not compressed, later responses must not be compressed either.
  const encoding = response.contentEncoding.length === 0 ? { 'Accept-Encoding': 'identity' } : {}
  return {
    sameVersionHeaders: ifRange(response),
    resend: (headers, onStart) => resend({ ...encoding, ...headers }, onStart),
  }
}

/** A range of a gzip file cannot be checked for a second gzip layer, so it is taken as the file's own bytes. */
function assertUncompressedRange(response: HttpResponse, { isGzipFile }: RequestContext): void {
  if (!isGzipFile && codingsOf(response).length > 0) throw compressedRangeError(response)
}

/** Returns the range of the resource that the body must cover. A server may send less or more than was requested. */
function expectedRange(response: HttpResponse, canResend: boolean): Pick<ResumeOptions, 'first' | 'last'> {
  const { contentLength } = response
  const { start, end } = response.stream.options
  if (response.status !== 206 || (!canResend && start === undefined && end === undefined)) {
    return { first: 0, last: contentLength === undefined ? undefined : contentLength - 1 }
  }
  const range = contentRange(response)
  const requestedFirst =
    start !== undefined && start < 0 ? Math.max(0, (range?.total ?? Infinity) + start) : (start ?? 0)
  if (!range || range.first > requestedFirst) throw wrongRangeError(response)
  return {
    first: range.first,
    last: range.total === undefined ? range.last : Math.min(end ?? Infinity, range.total - 1),
  }
}

function redirectAdvice(response: HttpResponse): string | undefined {
  if (!isRedirect(response)) return undefined
  return response.location === undefined
    ? 'The redirect has no Location header.'
    : 'Raise maxRedirects to follow the redirect.'
}
