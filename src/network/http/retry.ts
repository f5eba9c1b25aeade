import { codeOf } from '../../errors.js'
import { sleep } from '../../system/timers.js'
import type { Retries } from '../retries.js'
import { toHttpError } from './http-error.js'
import type { HttpResponse } from './response.js'

const PASSING_STATUSES = [429, 502, 503, 504]
const RESETS = ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET']
const LONGEST_WAIT = 30_000

/** A connection from the pool that the server had closed. Finding that out costs no try. */
export class StaleConnection extends Error {}

export interface Attempts {
  /** `undefined` for a request that must not be sent twice. */
  retries: Retries | undefined
  signal: AbortSignal | undefined
  /** Statuses that may pass, beside HTTP's usual ones. */
  extraRetryStatuses?: readonly number[]
}

/** Sends until there is an answer that another try would not better. */
export async function sendWithRetries(
  send: () => Promise<HttpResponse>,
  { retries, signal, extraRetryStatuses }: Attempts,
): Promise<HttpResponse> {
  for (;;) {
    signal?.throwIfAborted()
    let response
    try {
      response = await send()
      const mayPass =
        PASSING_STATUSES.includes(response.status) || extraRetryStatuses?.includes(response.status)
      if (!mayPass || !retries?.take()) return response
    } catch (error) {
      if ((error as Error | undefined)?.cause instanceof StaleConnection && retries) continue
      if (!wasReset(error) || !retries?.take()) throw error
    }
    const asked = response && retryAfter(response)
    if (response && asked && asked > LONGEST_WAIT) {
      if (response.accepted) return response
      const advice = `It asks for a wait of ${Math.ceil(asked / 1000)} s (Retry-After), more than the 30 s allowed. Try again later.`
      throw await toHttpError(response, advice)
    }
    response?.stream.close()
    await sleep(asked ?? retries.backOff, signal)
  }
}

function wasReset(error: unknown): boolean {
  return RESETS.includes(codeOf((error as Error | undefined)?.cause) as string)
}

function retryAfter(response: HttpResponse): number | undefined {
  const seconds = response.header('retry-after') ?? ''
  const wait = /^\d+$/.test(seconds)
    ? Number(seconds) * 1000
    : response.time('retry-after') - (response.time('date') || Date.now())
  return Number.isNaN(wait) ? undefined : Math.max(0, wait)
}
