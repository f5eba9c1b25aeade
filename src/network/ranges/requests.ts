// Sends range requests, and checks that all responses belong to the same version of a resource.
import { onAbort } from '../../system/promises.js'
import type { HttpResponse, ResponseStream } from '../http/response.js'
import { sendWithRetries } from '../http/retry.js'
import type { Retries } from '../retries.js'
import { normalizePartial, totalSize } from './content-range.js'

// Last-Modified is a strong validator only if the file had been unchanged for this long when it was served.
const MIN_STRONG_DATE_AGE_MS = 1000
// A server that does not support a range should ignore it, but some answer with one of these.
const RANGE_REJECTED_STATUSES = [400, 405, 416, 501]

/** Repeats a request with extra headers. Each new exchange is passed to `onStart`, so that it can be aborted. */
export type Resend = (
  headers: Record<string, string | undefined>,
  onStart: (stream: ResponseStream) => void,
) => Promise<HttpResponse>

/** Describes how to request more bytes from the same version of a resource as an earlier response. */
export interface RangeRequester {
  resend: Resend
  /**
   * Conditional headers. If the version has changed, they make the request fail or return the whole resource.
   * `undefined` if the response has nothing that identifies its version.
   */
  sameVersionHeaders: Record<string, string> | undefined
  /** Statuses to retry in addition to the usual ones. */
  extraRetryStatuses?: readonly number[]
}

/** Requests a byte range such as `0-99`, or else the whole resource, with retries. */
export async function fetchRange(
  range: string | undefined,
  { resend, sameVersionHeaders, extraRetryStatuses }: RangeRequester,
  retries: Retries,
  signal: AbortSignal | undefined,
): Promise<HttpResponse> {
  let current: ResponseStream | undefined
  const onStart = (stream: ResponseStream) => {
    current = stream
    if (signal?.aborted) stream.close()
  }
  const request = (bytes: string | undefined) => {
    const send = () => resend({ Range: bytes && `bytes=${bytes}`, ...sameVersionHeaders }, onStart)
    return sendWithRetries(send, { retries, signal, extraRetryStatuses })
  }
  const removeAbortListener = onAbort(signal, () => current?.close())
  try {
    const response = await request(range)
    return range === undefined ? response : await normalizePartial(response, request)
  } finally {
    removeAbortListener()
  }
}

/** Whether the status can mean that the server does not support the Range header that it got. */
export function rejectsRange({ status }: HttpResponse): boolean {
  return RANGE_REJECTED_STATUSES.includes(status)
}

/** Compares sizes and validators too, because a server may ignore the conditional headers. */
export function hasVersionChanged(original: HttpResponse, later: HttpResponse): boolean {
  if ([404, 410, 412].includes(later.status)) return true
  if (![200, 206, 416].includes(later.status)) return false
  const originalSize = totalSize(original)
  const laterSize = totalSize(later)
  if (originalSize !== undefined && laterSize !== undefined && originalSize !== laterSize) return true
  const validator = ['etag', 'last-modified'].find((name) => original.header(name) && later.header(name))
  // A 206 response must repeat the ETag, so a missing one counts as a change.
  if (!validator) return later.status !== 416 && original.header('etag') !== undefined
  const valueIn = (response: HttpResponse) => response.header(validator)?.replace(/^W\//, '')
  return valueIn(original) !== valueIn(later)
}

/** Returns the If-Range header for the version of a response, if the response has a strong validator. */
export function ifRange(response: HttpResponse): Record<string, string> | undefined {
  const etag = response.header('etag')
  if (etag !== undefined) return etag.startsWith('"') ? { 'If-Range': etag } : undefined
  const isStrongDate =
    response.dateHeader('date') - response.dateHeader('last-modified') >= MIN_STRONG_DATE_AGE_MS
  // A date does not guarantee that the server compresses the file the same way again.
  if (!isStrongDate || response.contentEncoding.length > 0) return undefined
  return { 'If-Range': response.header('last-modified') as string }
}
