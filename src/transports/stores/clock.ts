// A signed request carries the time, and a store rejects it if that is several minutes off.
import type { HttpResponse } from '../../network/http/response.js'

const MAX_SKEW_MS = 4 * 60_000
const REJECTION_STATUSES = [400, 401, 403]

// How far ahead of this machine's clock a server's is, in milliseconds, keyed by origin.
const offsets = new Map<string, number>()

export function serverTime({ origin }: URL): Date {
  return new Date(Date.now() + (offsets.get(origin) ?? 0))
}

/** Adopts the server's clock if it rejected a request whose time was wrong. Returns whether to send the request again. */
export function correctClock(
  response: HttpResponse,
  requestTime: Date,
  time = response.dateHeader('date'),
): boolean {
  const wasWrong = Math.abs(time - requestTime.getTime()) > MAX_SKEW_MS
  if (!wasWrong || !REJECTION_STATUSES.includes(response.status)) return false
  offsets.set(response.url.origin, time - Date.now())
  return true
}
