import { codeOf, OpenError, toError } from '../errors.js'
import { loadFilter, type Filter } from './filter.js'
import type { Coding } from './formats.js'
import type { Source } from './source.js'
import { salvageGzip } from './zlib-filter.js'

// Salvage unpacks its input some twenty times, so it is kept to the start of the data.
const SALVAGE_LIMIT = 1024 * 1024

/** Unpacks every member of a source. Cut or damaged data is an error, after the bytes before it. */
export class Unpacker implements Source {
  readonly #source: Source
  readonly #coding: Coding
  readonly #name: string
  readonly #chunks = this.#members()
  #filter: Filter | undefined
  #stopped = false
  #sourceEnded = false
  #sourceFailure: Error | undefined
  #history: Buffer[] = []
  #packedBytes = 0
  #unpackedBytes = 0

  constructor(source: Source, coding: Coding, name: string) {
    this.#source = source
    this.#coding = coding
    this.#name = name
  }

  async read(): Promise<Buffer | null> {
    return (await this.#chunks.next()).value ?? null
  }

  async close(): Promise<void> {
    await this.#stop()
    await this.#source.close()
  }

  async abort(reason: unknown): Promise<void> {
    await Promise.all([this.#stop(), this.#source.abort(reason)])
  }

  async *#members(): AsyncGenerator<Buffer, undefined> {
    const start = await loadFilter(this.#coding, 'unpack', this.#name)
    try {
      let next = await this.#pull()
      if (!next) throw new Error('it is empty')
      while (next && !this.#stopped) {
        const filter = (this.#filter = start())
        const feeding = this.#feed(filter, next)
        for (let chunk; (chunk = await filter.read()); yield chunk) this.#unpackedBytes += chunk.length
        await filter.stop()
        next = await this.#skipPadding(await feeding)
      }
    } catch (error) {
      const rest = this.#salvage()
      if (rest.length > 0) yield rest
      throw await this.#explain(toError(error))
    }
    if (this.#sourceFailure) throw this.#sourceFailure
  }

  /** Resolves to the bytes after the member, or `null` at the end of the source. */
  async #feed(filter: Filter, first: Buffer): Promise<Buffer | null> {
    for (let chunk: Buffer | null = first; chunk; chunk = await this.#pull()) {
      // A failure of the filter is met by whoever reads its output.
      const rest = await filter.write(chunk).catch(() => null)
      if (rest?.length !== 0) return rest
      if (chunk !== this.#history.at(-1) && chunk !== first) this.#source.recycle?.(chunk)
    }
    filter.end()
    return null
  }

  /** Archivers fill their last block with zeros, and gzip allows that. */
  async #skipPadding(rest: Buffer | null): Promise<Buffer | null> {
    if (this.#coding !== 'gzip') return rest
    for (let chunk = rest; chunk; chunk = await this.#pull()) {
      const start = chunk.findIndex((byte) => byte !== 0)
      if (start >= 0) return chunk.subarray(start)
    }
    return null
  }

  /** A failure of the source counts as its end, so that what came before it is still unpacked. */
  async #pull(): Promise<Buffer | null> {
    if (this.#stopped) return null
    const chunk = await this.#source.read().catch((error: unknown) => {
      this.#sourceFailure = toError(error)
      return null
    })
    if (!chunk) this.#sourceEnded = true
    else if (this.#packedBytes < SALVAGE_LIMIT) this.#history.push(chunk)
    this.#packedBytes += chunk?.length ?? 0
    return chunk
  }

  #salvage(): Buffer {
    const worthwhile = this.#coding === 'gzip' && !this.#stopped && !this.#sourceEnded
    return salvageGzip(Buffer.concat(worthwhile ? this.#history : [])).subarray(this.#unpackedBytes)
  }

  /** If the source failed, that is why its data is cut. */
  async #explain(error: Error): Promise<Error> {
    if (this.#sourceFailure) return this.#sourceFailure
    if ('syscall' in error) return error
    if (this.#sourceEnded) await this.#source.close()
    const cut = codeOf(error) === 'Z_BUF_ERROR' || /unexpected(ly)?\b|premature end/i.test(error.message)
    return new OpenError(
      cut ? 'ERR_TRUNCATED' : 'ERR_COMPRESSION',
      `The ${this.#coding} data of ${this.#name} ${cut ? 'is cut short' : `is damaged, or is not ${this.#coding}`} ` +
        `(${error.message}). Get a whole copy.`,
      { cause: error },
    )
  }

  async #stop(): Promise<void> {
    this.#stopped = true
    this.#history = []
    await this.#filter?.stop()
  }
}
