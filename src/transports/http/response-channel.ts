// Turns the final response of a download into a channel, with decoding, resuming and seeking where possible.
import { codingsOf, decodeContent } from '../../network/http/content-coding.js'
import { toHttpError } from '../../network/http/http-error.js'
import { ResponseMetadata } from '../../network/http/response-metadata.js'
import { discardBody, type HttpResponse } from '../../network/http/response.js'
import { contentRange, ifRange, totalSize, type Pinning, type Resend } from '../../network/ranges/requests.js'
import { compressedRangeError, RemoteResource, wrongRangeError } from '../../network/ranges/resource.js'
import { ResumingBody, type ResumeOptions } from '../../network/ranges/resume.js'
import { FIRST_WINDOW, type WindowGrowth } from '../../network/ranges/windows.js'
import type { Retries } from '../../network/retries.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { NO_BYTES, withRead } from '../../system/streams/source.js'
import type { AnyChannel } from '../transport.js'
import { isRedirect } from './redirect.js'

const STATUSES_WITHOUT_BODY = [204, 205, 304]
const SEQUENTIAL_WINDOWS: WindowGrowth = { concurrency: 1, largest: Infinity }

interface RequestContext {
  method: string
  /** Set only for a GET request without a body, and without a Range header from the user. */
  resend: Resend | undefined
  retries: Retries
  isGzipFile: boolean
}

/** Creates the channel for the response at the end of a redirect chain. Throws if its status is not accepted. */
export async function toChannel(response: HttpResponse, context: RequestContext): Promise<AnyChannel> {
  const { options } = response.stream
  const isPastEnd = response.status === 416 && startsPastEnd(response, options)
  if (!response.accepted && !isPastEnd) throw await toHttpError(response, redirectAdvice(response))
  const metadata = new ResponseMetadata(response)
  if (context.method === 'HEAD' || STATUSES_WITHOUT_BODY.includes(response.status)) {
    await discardBody(response)
    return { facts: new ResponseMetadata(response, 0), read: () => null }
  }
  try {
    const pinning =
      context.resend && (response.status < 300 || isPastEnd) ? pinningOf(response, context.resend) : undefined
    const resource =
      pinning && new RemoteResource(response, { pinning, growth: SEQUENTIAL_WINDOWS, toError: toHttpError })

    // As with a file, a range that starts past the end is empty.
    if (isPastEnd) {
      await discardBody(response)
      const offset = Math.max(0, options.start ?? 0)
      const channel = resource?.channelOf(NO_BYTES, offset) ?? { ...NO_BYTES, extent: { size: 0 } }
      return { ...channel, facts: metadata }
    }

    const isPartial = response.status === 206
    const range = isPartial ? contentRange(response) : undefined
    // If the total size is unknown, only another range request can show whether the server has sent everything.
    if (resource && range && (startsWithProbe(options) || range.total === undefined)) {
      assertUncompressedRange(response, context)
      const { start = 0, end = Infinity } = options
      const window = resource.windowOf(response, start < 0 ? range.first : start, FIRST_WINDOW - 1)
      return { ...resource.channelOf(resource.bodyFrom(window, end), window.first), facts: metadata }
    }

    const { first, last } = expectedRange(response, context.resend !== undefined)
    const body = new ResumingBody(response, { retries: context.retries, pinning, first, last })
    if (isPartial) assertUncompressedRange(response, context)
    const { source, decoded } = isPartial
      ? { source: body, decoded: false }
      : await decodeContent(response, body, context.isGzipFile)
    if (resource && !decoded) return { ...resource.channelOf(source, first), facts: metadata }
    const size = decoded || last === undefined ? undefined : last + 1
    const extent = response.status < 300 ? { offset: first, size } : undefined
    return { ...withRead(source, () => source.read()), extent, facts: new ResponseMetadata(response, size) }
  } catch (error) {
    response.stream.close()
    throw error
  }
}

function pinningOf(response: HttpResponse, resend: Resend): Pinning {
  // If the first response was not compressed, later responses must not be compressed either.
  const encoding = response.contentEncoding.length === 0 ? { 'Accept-Encoding': 'identity' } : {}
  return {
    pin: ifRange(response),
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

/** To read an archive member or a shard, the reader examines the first bytes and may then seek anywhere. */
export function startsWithProbe({ member, shard }: OpenOptions): boolean {
  return member !== undefined || shard !== undefined
}

/** Returns the Range header of the first request, if it needs one. */
export function rangeHeader(options: OpenOptions): string | undefined {
  const { start = 0, end = Infinity } = options
  if (startsWithProbe(options)) return `bytes=0-${FIRST_WINDOW - 1}`
  if (start < 0) return `bytes=${start}`
  if (end < Infinity) return `bytes=${start}-${end}`
  return start > 0 ? `bytes=${start}-` : undefined
}

/** Whether a 416 response means that the requested range starts at or after the end of the resource. */
function startsPastEnd(response: HttpResponse, options: OpenOptions): boolean {
  if (rangeHeader(options) === undefined) return false
  const start = options.start ?? 0
  const size = totalSize(response)
  // If the server does not state the size, any nonzero start is assumed to be the reason for the 416.
  if (size === undefined) return start !== 0
  return Math.max(0, start) >= size
}

function redirectAdvice(response: HttpResponse): string | undefined {
  if (!isRedirect(response)) return undefined
  return response.location === undefined
    ? 'The redirect has no Location header.'
    : 'Raise maxRedirects to follow the redirect.'
}
