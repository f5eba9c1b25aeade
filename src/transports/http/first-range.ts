// Chooses the Range header of the first request of a download, and what to try if the server rejects it.
import { hasKnownCoding } from '../../network/http/content-coding.js'
import type { HttpResponse } from '../../network/http/response.js'
import { totalSize } from '../../network/ranges/content-range.js'
import { rejectsRange } from '../../network/ranges/requests.js'
import { FIRST_WINDOW_SIZE } from '../../network/ranges/windows.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { LISTS_MEMBERS } from '../transport.js'

/** Asks for the first bytes. The response also tells the size. */
export const PROBE_RANGE = `bytes=0-${FIRST_WINDOW_SIZE - 1}`

const STATUSES_UNRELATED_TO_RANGE = [401, 404, 407, 410, 429, 503, 504]

/** To read an archive or a shard, the reader examines the first bytes and may then seek anywhere. */
export function startsWithProbe(options: OpenOptions): boolean {
  return readsArchive(options) || options.shard !== undefined
}

function readsArchive(options: OpenOptions): boolean {
  return options.member !== undefined || LISTS_MEMBERS in options
}

/** Returns the Range header of the first request, if it needs one. */
export function rangeHeader(options: OpenOptions): string | undefined {
  const { start = 0, end = Infinity } = options
  if (startsWithProbe(options)) return PROBE_RANGE
  if (start < 0) return `bytes=${start}`
  if (end < Infinity) return `bytes=${start}-${end}`
  return start > 0 ? `bytes=${start}-` : undefined
}

/** The Range header to try after `range` was rejected. With the size from a probe, the reader can find the end. */
export function simplerRange(range: string): string | undefined {
  return range.startsWith('bytes=-') ? PROBE_RANGE : undefined
}

/** Whether a request with a simpler Range header, or with none, may succeed where this one has failed. */
export function mayNeedSimplerRange(response: HttpResponse): boolean {
  const { status, stream } = response
  if (isPastEnd(response)) return false
  // A compressed response can only be decoded as a whole, and an archive can be read that way too.
  if (status === 206 && readsArchive(stream.options) && hasKnownCoding(response)) return true
  if ((stream.options.start ?? 0) >= 0) return rejectsRange(response)
  // A server that cannot parse `bytes=-N` may fail with any status.
  return status >= 400 && !STATUSES_UNRELATED_TO_RANGE.includes(status)
}

/** Whether this is a 416 response because the requested range starts at or after the end of the resource. */
export function isPastEnd(response: HttpResponse): boolean {
  const { options } = response.stream
  if (response.status !== 416 || rangeHeader(options) === undefined) return false
  const start = options.start ?? 0
  const size = totalSize(response)
  // If the server does not state the size, any positive start is assumed to be the reason for the 416.
  if (size === undefined) return start > 0
  return Math.max(0, start) >= size
}
