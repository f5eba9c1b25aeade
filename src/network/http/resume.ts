import { OpenError } from '../../errors.js'
import { onAbort } from '../../system/promises.js'
import type { Source } from '../../system/streams/source.js'
import { truncated } from '../failures.js'
import type { Retries } from '../retries.js'
import type { HttpResponse, Reply } from './response.js'
import { persist } from './retry.js'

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

export interface Resumption {
  retries: Retries
  /** Repeats the request with these headers added. `undefined` if it must not be repeated. */
  send:
    ((headers: Record<string, string>, onStart: (reply: Reply) => void) => Promise<HttpResponse>) | undefined
  /** The first and last byte that the body is to give, as far as that is known. */
  first: number
  last: number | undefined
}

/** A body that goes on after a cut, if the server can prove that the rest is of the same version. */
export class ResumingBody implements Source {
  readonly #original: HttpResponse
  readonly #plan: Resumption
  #reply: Reply
  #position: number
  #closed = false
  #resuming: AbortController | undefined

  constructor(response: HttpResponse, plan: Resumption) {
    this.#original = response
    this.#plan = plan
    this.#reply = response.reply
    this.#position = plan.first
  }

  async read(): Promise<Buffer | null> {
    for (;;) {
      const { last, retries } = this.#plan
      let cause
      try {
        const chunk = await this.#reply.read()
        if (!chunk && (last === undefined || this.#position > last)) return null
        if (chunk) {
          this.#position += chunk.length
          retries.renew()
          return chunk
        }
      } catch (error) {
        if (error instanceof OpenError || this.#closed) throw error
        // All that was promised has come.
        if (last !== undefined && this.#position > last) return null
        cause = error
      }
      await this.#resume(cause)
    }
  }

  close(): Promise<void> {
    this.#closed = true
    this.#resuming?.abort()
    return Promise.resolve(this.#reply.close())
  }

  abort(): Promise<void> {
    return this.close()
  }

  async #resume(cause: unknown): Promise<void> {
    const { send, retries, first, last } = this.#plan
    const giveUp = (why: string, reason = cause) =>
      truncated(this.#reply.name, this.#position - first, why, reason)
    const validator = strongValidator(this.#original)
    this.#reply.close()
    if (!send) throw giveUp('such a request is not sent twice')
    if (!validator) throw giveUp('it has no strong ETag or Last-Modified to resume by')
    if (!retries.take()) throw giveUp('no retries are left')

    const headers = {
      Range: `bytes=${this.#position}-${contentRange(this.#original) ? (last ?? '') : ''}`,
      'If-Range': validator,
    }
    const resuming = (this.#resuming = new AbortController())
    const stopListening = onAbort(this.#reply.options.signal, (reason) => resuming.abort(reason))
    const response = await persist(() => send(headers, (reply) => (this.#reply = reply)), {
      retries,
      signal: resuming.signal,
    })
      .catch((error: Error) => Promise.reject(giveUp(`resuming failed (${error.message})`, error)))
      .finally(stopListening)
    if (this.#continues(response)) return
    response.reply.close()
    const answered = response.status === 200 || response.status === 206
    throw giveUp(
      answered
        ? 'it has changed since, or the server cannot resume it'
        : `the server then answered ${response.status}`,
    )
  }

  #continues(response: HttpResponse): boolean {
    const original = this.#original
    const range = contentRange(response)
    const total = original.status === 206 ? contentRange(original)?.total : original.contentLength
    // A server that ignores If-Range gives itself away by another validator or size.
    const same = (name: string) => [original.header(name), undefined].includes(response.header(name))
    const repeated = (name: string) => response.header(name) !== undefined
    const proven =
      same('etag') &&
      same('last-modified') &&
      (repeated('etag') || repeated('last-modified') || !original.header('etag'))
    if (
      range?.first !== this.#position ||
      !proven ||
      (total !== undefined && (range.total ?? total) !== total)
    ) {
      return false
    }
    this.#plan.last ??= range.total === undefined ? undefined : range.total - 1
    // With no size, a part could not be told from the rest. A 206 may leave out what describes the whole.
    return this.#plan.last !== undefined && same('content-encoding')
  }
}

function strongValidator(response: HttpResponse): string | undefined {
  const etag = response.header('etag')
  if (etag !== undefined) return etag.startsWith('"') ? etag : undefined
  // A date is strong only if the file had stood still for a second, and says nothing of how it was packed.
  const settled = response.time('date') - response.time('last-modified') >= 1000
  return settled && response.contentEncoding.length === 0 ? response.header('last-modified') : undefined
}
