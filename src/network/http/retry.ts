import { codeOf } from '../../errors.js'
import { sleep } from '../../system/timers.js'
import type { Retries } from '../retries.js'
import { toHttpError } from './http-error.js'
import type { HttpResponse } from './response.js'

const RETRYABLE_STATUSES = [429, 502, 503, 504]
const CONNECTION_RESET_CODES = ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET']
const MAX_RETRY_AFTER_MS = 30_000

/** The server had already closed a pooled connection. Sending the request again does not use up a retry. */
export class StaleConnectionError extends Error {}

export interface RetryOptions {
  /** `undefined` for a request that must not be sent twice. */
  retries: Retries | undefined
  signal: AbortSignal | undefined
  /** Statuses to retry in addition to the usual ones. */
  extraRetryStatuses?: readonly number[]
}

/** Calls `send` until the result is not retryable, or no retries are left. */
export async function sendWithRetries(
  send: () => Promise<HttpResponse>,
  { retries, signal, extraRetryStatuses }: RetryOptions,
): Promise<HttpResponse> {
  for (;;) {
    signal?.throwIfAborted()
    let response
    try {
      response = await send()
      const retryable =
        RETRYABLE_STATUSES.includes(response.status) || extraRetryStatuses?.includes(response.status)
      if (!retryable || !retries?.take()) return response
    } catch (error) {
      if ((error as Error | undefined)?.cause instanceof StaleConnectionError && retries) continue
      if (!isConnectionReset(error) || !retries?.take()) throw error
    }
    const retryAfter = response && parseRetryAfter(response)
    if (response && retryAfter && retryAfter > MAX_RETRY_AFTER_MS) {
      if (response.accepted) return response
      const advice =
        `Its Retry-After header asks for a delay of ${Math.ceil(retryAfter / 1000)} s, ` +
        `but the maximum is ${MAX_RETRY_AFTER_MS / 1000} s. Try again later.`
      throw await toHttpError(response, advice)
    }
    response?.stream.close()
    await sleep(retryAfter ?? retries.delay, signal)
  }
}

function isConnectionReset(error: unknown): boolean {
  return CONNECTION_RESET_CODES.includes(codeOf((error as Error | undefined)?.cause) as string)
}

/** Returns the delay in milliseconds. The header is either a number of seconds or a date. */
function parseRetryAfter(response: HttpResponse): number | undefined {
  const value = response.header('retry-after') ?? ''
  if (/^\d+$/.test(value)) return Number(value) * 1000
  const now = response.dateHeader('date') || Date.now()
  const delay = response.dateHeader('retry-after') - now
  return Number.isNaN(delay) ? undefined : Math.max(0, delay)
}
