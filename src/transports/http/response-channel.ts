import { codingsOf, decodeContent } from '../../network/http/content-coding.js'
import { toHttpError } from '../../network/http/http-error.js'
import { ResponseMetadata } from '../../network/http/response-metadata.js'
import { discardBody, type HttpResponse } from '../../network/http/response.js'
import { contentRange, ifRange, totalSize, type Pinning, type Resend } from '../../network/ranges/requests.js'
import { badRange, RemoteResource } from '../../network/ranges/resource.js'
import { ResumingBody, type Resumption } from '../../network/ranges/resume.js'
import { FIRST_WINDOW } from '../../network/ranges/windows.js'
import type { Retries } from '../../network/retries.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { NO_BYTES, withRead } from '../../system/streams/source.js'
import type { AnyChannel } from '../transport.js'
import { isRedirect } from './redirect.js'

interface Context {
  method: string
  /** `undefined` unless it is a GET with no Range header of the caller's own. */
  resend: Resend | undefined
  retries: Retries
  isGzipFile: boolean
}

/** The channel of the response that ends a chain. */
export async function toChannel(response: HttpResponse, context: Context): Promise<AnyChannel> {
  const { options } = response.stream
  const pastTheEnd = response.status === 416 && startsPastTheEnd(response, options)
  if (!response.accepted && !pastTheEnd) throw await toHttpError(response, adviceFor(response))
  const facts = new ResponseMetadata(response)
  if (context.method === 'HEAD' || [204, 205, 304].includes(response.status)) {
    await discardBody(response)
    return { facts: new ResponseMetadata(response, 0), read: () => null }
  }
  try {
    const pinning =
      context.resend && (response.status < 300 || pastTheEnd)
        ? pinningOf(response, context.resend)
        : undefined
    const resource =
      pinning && new RemoteResource(response, { pinning, growth: ONE_BY_ONE, toError: toHttpError })
    if (pastTheEnd) {
      await discardBody(response)
      const offset = Math.max(0, options.start ?? 0)
      return { ...(resource?.channelOf(NO_BYTES, offset) ?? { ...NO_BYTES, extent: { size: 0 } }), facts }
    }
    const range = response.status === 206 ? contentRange(response) : undefined
    // With no size, only a request for more can tell whether the server has sent all.
    if (resource && range && (probesFirst(options) || range.total === undefined)) {
      assertPlainPart(response, context)
      const { start = 0, end = Infinity } = options
      const window = resource.windowOf(response, start < 0 ? range.first : start, FIRST_WINDOW - 1)
      return { ...resource.channelOf(resource.bodyFrom(window, end), window.first), facts }
    }
    const { first, last } = extentOf(response, context.resend !== undefined)
    const body = new ResumingBody(response, { retries: context.retries, pinning, first, last })
    if (response.status === 206) assertPlainPart(response, context)
    const { source, decoded } =
      response.status === 206
        ? { source: body, decoded: false }
        : await decodeContent(response, body, context.isGzipFile)
    if (resource && !decoded) return { ...resource.channelOf(source, first), facts }
    const size = decoded || last === undefined ? undefined : last + 1
    const extent = response.status < 300 ? { offset: first, size } : undefined
    return { ...withRead(source, () => source.read()), extent, facts: new ResponseMetadata(response, size) }
  } catch (error) {
    response.stream.close()
    throw error
  }
}

const ONE_BY_ONE = { concurrency: 1, largest: Infinity }

/** What was not packed the first time must not be the next. */
function pinningOf(response: HttpResponse, resend: Resend): Pinning {
  const exact = response.contentEncoding.length === 0 ? { 'Accept-Encoding': 'identity' } : {}
  return { pin: ifRange(response), resend: (headers, onStart) => resend({ ...exact, ...headers }, onStart) }
}

/** Part of a gzip file cannot be looked into, and is the file's own bytes. */
function assertPlainPart(response: HttpResponse, { isGzipFile }: Context): void {
  if (!isGzipFile && codingsOf(response).length > 0) throw badRange(response, 'a part of its packed form')
}

/** The bytes of the resource that the body must cover. A server may send less than was asked, or more. */
function extentOf(response: HttpResponse, plain: boolean): Pick<Resumption, 'first' | 'last'> {
  const { contentLength, stream: reply } = response
  const { start, end } = reply.options
  if (response.status !== 206 || (!plain && start === undefined && end === undefined)) {
    return { first: 0, last: contentLength === undefined ? undefined : contentLength - 1 }
  }
  const range = contentRange(response)
  const first =
    start !== undefined && start < 0 ? Math.max(0, (range?.total ?? Infinity) + start) : (start ?? 0)
  if (!range || range.first > first) throw badRange(response, 'other bytes than were asked for')
  return {
    first: range.first,
    last: range.total === undefined ? range.last : Math.min(end ?? Infinity, range.total - 1),
  }
}

/** A member or a shard starts with a look at the first bytes, and may then lie anywhere. */
export function probesFirst({ member, shard }: OpenOptions): boolean {
  return member !== undefined || shard !== undefined
}

export function rangeHeader(options: OpenOptions): string | undefined {
  const { start = 0, end = Infinity } = options
  if (probesFirst(options)) return `bytes=0-${FIRST_WINDOW - 1}`
  if (start < 0) return `bytes=${start}`
  return start > 0 || end < Infinity ? `bytes=${start}-${end < Infinity ? end : ''}` : undefined
}

/** As in a file, such a range is empty. */
function startsPastTheEnd(response: HttpResponse, options: OpenOptions): boolean {
  return (
    rangeHeader(options) !== undefined &&
    Math.max(0, options.start ?? 0) >= (totalSize(response) ?? ((options.start ?? 0) < 0 ? 0 : 1))
  )
}

function adviceFor(response: HttpResponse): string | undefined {
  if (!isRedirect(response)) return undefined
  return response.location === undefined
    ? 'The redirect has no Location to follow.'
    : 'Raise maxRedirects to follow it.'
}
