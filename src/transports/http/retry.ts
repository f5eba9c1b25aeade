import { codeOf } from '../../errors.js'
import type { OpenOptions } from '../../spec/options.js'
import { sleep } from '../../system/timers.js'
import type { Exchange } from './exchange.js'
import type { Response } from './response.js'

const PASSING_STATUSES = [429, 502, 503, 504]
const RESETS = ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET']
const LONGEST_WAIT = 30_000

/** The tries that a download has left. Only GET and HEAD have any. */
export class Retries {
  readonly #options: OpenOptions
  #used = 0

  constructor(options: OpenOptions) {
    this.#options = options
  }

  /** After progress. */
  renew(): void {
    this.#used = 0
  }

  /** Takes a try, if one is left. */
  take(): boolean {
    return this.#used++ < (this.#options.retries ?? 2)
  }

  /** Sends until there is an answer that another try would not better. */
  async send(method: string, start: () => Exchange, signal = this.#options.signal): Promise<Response> {
    const mayRetry = () => (method === 'GET' || method === 'HEAD') && this.take()
    for (;;) {
      signal?.throwIfAborted()
      const response = await start()
        .response()
        .catch((error: Error) =>
          RESETS.includes(codeOf(error.cause) as string) && mayRetry() ? undefined : Promise.reject(error),
        )
      if (response && (!PASSING_STATUSES.includes(response.status) || !mayRetry())) return response
      const asked = response && retryAfter(response)
      if (response && asked && asked > LONGEST_WAIT) {
        if (response.accepted) return response
        throw await response.toError(
          `It asks for a wait of ${Math.ceil(asked / 1000)} s (Retry-After), more than the 30 s allowed. Try again later.`,
        )
      }
      response?.exchange.close()
      await sleep(asked ?? this.#backOff(), signal)
    }
  }

  #backOff(): number {
    return Math.min(100 * 2 ** this.#used, 10_000) * (0.75 + Math.random() / 2)
  }
}

function retryAfter(response: Response): number | undefined {
  const seconds = response.header('retry-after') ?? ''
  const wait = /^\d+$/.test(seconds)
    ? Number(seconds) * 1000
    : response.time('retry-after') - (response.time('date') || Date.now())
  return Number.isNaN(wait) ? undefined : Math.max(0, wait)
}
