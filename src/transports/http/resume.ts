import type { Source } from '../../codecs/source.js'
import { OpenError } from '../../errors.js'
import { truncated } from '../network.js'
import type { Exchange } from './exchange.js'
import type { Response } from './response.js'
import type { Retries } from './retry.js'

export interface ContentRange {
  first: number
  last: number
  total: number | undefined
}

export function contentRange(response: Response): ContentRange | undefined {
  const match = /^bytes (\d+)-(\d+)\/(\d+|\*)$/i.exec(response.header('content-range') ?? '')
  if (response.status !== 206 || !match) return undefined
  return {
    first: Number(match[1]),
    last: Number(match[2]),
    total: match[3] === '*' ? undefined : Number(match[3]),
  }
}

export interface Resumption {
  retries: Retries
  /** Repeats the request with these headers added. `undefined` if it must not be repeated. */
  start: ((headers: Record<string, string>) => Exchange) | undefined
  /** The first and last byte that the body is to give, as far as that is known. */
  first: number
  last: number | undefined
}

/** A body that goes on after a cut, if the server can prove that the rest is of the same version. */
export class ResumingBody implements Source {
  readonly #original: Response
  readonly #plan: Resumption
  #exchange: Exchange
  #position: number
  #closed = false
  #resuming: AbortController | undefined

  constructor(response: Response, plan: Resumption) {
    this.#original = response
    this.#plan = plan
    this.#exchange = response.exchange
    this.#position = plan.first
  }

  async read(): Promise<Buffer | null> {
    for (;;) {
      const { last, retries } = this.#plan
      let cause
      try {
        const chunk = await this.#exchange.read()
        if (!chunk && (last === undefined || this.#position > last)) return null
        if (chunk) {
          this.#position += chunk.length
          retries.renew()
          return chunk
        }
      } catch (error) {
        if (error instanceof OpenError || this.#closed) throw error
        // undici reports a cut if the server hangs up while the last bytes wait for a slow reader.
        if (last !== undefined && this.#position > last) return null
        cause = error
      }
      await this.#resume(cause)
    }
  }

  close(): Promise<void> {
    this.#closed = true
    this.#resuming?.abort()
    return Promise.resolve(this.#exchange.close())
  }

  abort(): Promise<void> {
    return this.close()
  }

  async #resume(cause: unknown): Promise<void> {
    const { start, retries, first, last } = this.#plan
    const giveUp = (why: string, reason = cause) =>
      truncated(this.#exchange.name, this.#position - first, why, reason)
    const validator = strongValidator(this.#original)
    this.#exchange.close()
    if (!start || !validator) throw giveUp('it has no strong ETag or Last-Modified to resume by')
    if (!retries.take()) throw giveUp('no retries are left')

    const headers = {
      range: `bytes=${this.#position}-${contentRange(this.#original) ? (last ?? '') : ''}`,
      'if-range': validator,
    }
    this.#resuming = new AbortController()
    const { signal = this.#resuming.signal } = this.#exchange.options
    const response = await retries
      .send('GET', () => (this.#exchange = start(headers)), AbortSignal.any([this.#resuming.signal, signal]))
      .catch((error: Error) => {
        throw giveUp(`resuming failed (${error.message})`, error)
      })
    if (this.#continues(response)) return
    response.exchange.close()
    const answered = response.status === 200 || response.status === 206
    throw giveUp(
      answered
        ? 'it has changed since, or the server cannot resume it'
        : `the server then answered ${response.status}`,
    )
  }

  #continues(response: Response): boolean {
    const original = this.#original
    const range = contentRange(response)
    const total = original.status === 206 ? contentRange(original)?.total : original.contentLength
    // A server that ignores If-Range gives itself away by another validator or size.
    const same = (name: string) => [original.header(name), undefined].includes(response.header(name))
    const proven = response.header('etag') === original.header('etag') && same('last-modified')
    if (
      range?.first !== this.#position ||
      !proven ||
      (total !== undefined && (range.total ?? total) !== total)
    ) {
      return false
    }
    this.#plan.last ??= range.total === undefined ? undefined : range.total - 1
    // With no size, a part could not be told from the rest.
    return (
      this.#plan.last !== undefined && String(response.contentEncoding) === String(original.contentEncoding)
    )
  }
}

function strongValidator(response: Response): string | undefined {
  const etag = response.header('etag')
  if (etag !== undefined) return etag.startsWith('"') ? etag : undefined
  // A date is strong only if the file had stood still for a second, and says nothing of how it was packed.
  const settled = response.time('date') - response.time('last-modified') >= 1000
  return settled && response.contentEncoding.length === 0 ? response.header('last-modified') : undefined
}
