import { onAbort } from '../../system/promises.js'
import type { HttpResponse, ResponseStream } from '../http/response.js'
import { sendWithRetries } from '../http/retry.js'
import type { Retries } from '../retries.js'

export interface ContentRange {
  first: number
  last: number
  total: number | undefined
}

export function contentRange(response: HttpResponse): ContentRange | undefined {
  const match = /^(?:bytes[ =:]*)?(\d+) *- *(\d+) *\/ *(\d+|\*)$/i.exec(
    response.header('content-range') ?? '',
  )
  if (response.status !== 206 || !match) return undefined
  return {
    first: Number(match[1]),
    last: Number(match[2]),
    total: match[3] === '*' ? undefined : Number(match[3]),
  }
}

/** Of the whole resource, if the response says. */
export function totalSize(response: HttpResponse): number | undefined {
  if (response.status < 300 && response.status !== 206) return response.contentLength
  const total = /\/ *(\d+)$/.exec(response.header('content-range') ?? '')?.[1]
  return total === undefined ? undefined : Number(total)
}

/** Repeats a request with these headers added, and tells `onStart` of each exchange so that it can be cut. */
export type Resend = (
  headers: Record<string, string | undefined>,
  onStart: (reply: ResponseStream) => void,
) => Promise<HttpResponse>

/** How more is asked for of the version that a response has shown. */
export interface Pinning {
  resend: Resend
  /** The headers that make a request fail, or give all, for another version. `undefined` if nothing can prove it. */
  pin: Record<string, string> | undefined
  /** Statuses worth another try, beside HTTP's usual ones. */
  extraRetryStatuses?: readonly number[]
}

/** Asks for a range until there is an answer that another try would not better. */
export async function fetchRange(
  range: string,
  { resend, pin, extraRetryStatuses }: Pinning,
  retries: Retries,
  signal: AbortSignal,
): Promise<HttpResponse> {
  let reply: ResponseStream | undefined
  const stopListening = onAbort(signal, () => reply?.close())
  const send = () => resend({ Range: `bytes=${range}`, ...pin }, (started) => (reply = started))
  return sendWithRetries(send, { retries, signal, extraRetryStatuses }).finally(stopListening)
}

/** A server that ignores the request's condition gives itself away by another validator or size. */
export function isAnotherVersion(original: HttpResponse, later: HttpResponse): boolean {
  if ([404, 410, 412].includes(later.status)) return true
  if (![200, 206, 416].includes(later.status)) return false
  const [before, after] = [totalSize(original), totalSize(later)]
  if (before !== undefined && after !== undefined && before !== after) return true
  const shared = ['etag', 'last-modified'].find((name) => original.header(name) && later.header(name))
  // A 206 must repeat the ETag.
  if (!shared) return later.status !== 416 && original.header('etag') !== undefined
  const [one, other] = [original, later].map((response) => response.header(shared)?.replace(/^W\//, ''))
  return one !== other
}

/** The `If-Range` that pins the version of a response, if it has a strong validator. */
export function ifRange(response: HttpResponse): Record<string, string> | undefined {
  const etag = response.header('etag')
  if (etag !== undefined) return etag.startsWith('"') ? { 'If-Range': etag } : undefined
  // A date is strong only if the file had stood still for a second, and says nothing of how it was packed.
  const settled = response.time('date') - response.time('last-modified') >= 1000
  return settled && response.contentEncoding.length === 0
    ? { 'If-Range': response.header('last-modified') as string }
    : undefined
}
