import { codeOf, OpenError, toError } from '../errors.js'
import { warn } from '../system/runtime.js'
import type { Source } from '../system/streams/source.js'
import type { Filter, StartFilter } from './filter.js'
import { formatBySignature, isSignaturePrefix, type Coding } from './formats.js'
import { gunzip } from './gunzip.js'
import { loadFilter } from './load-filter.js'
import { CompressedInput } from './compressed-input.js'

/** Unpacks every member of a source. Cut or damaged data is an error, after the bytes before it. */
export class Decompressor implements Source {
  readonly #source: Source
  readonly #input: CompressedInput
  readonly #coding: Coding
  readonly #name: string
  readonly #onTrailing: (message: string) => void
  readonly #chunks = this.#unpack()
  #filter: Filter | undefined
  #stopped = false
  #trailing = false

  /** `onTrailing` hears of bytes after the packed data, which are passed over. */
  constructor(source: Source, coding: Coding, name: string, onTrailing = warn) {
    this.#source = source
    this.#input = new CompressedInput(source)
    this.#coding = coding
    this.#name = name
    this.#onTrailing = onTrailing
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

  async *#unpack(): AsyncGenerator<Buffer, undefined> {
    const input = this.#input
    const isGzip = this.#coding === 'gzip'
    const start = await loadFilter(isGzip ? 'raw-deflate' : this.#coding, 'decompress', this.#name)
    try {
      if ((await input.peek(1)).length === 0) throw new Error('it is empty')
      if (isGzip) yield* gunzip(input, () => this.#member(start))
      else {
        do yield* this.#member(start)
        while (await this.#anotherFollows())
      }
      if (this.#trailing || (await input.peek(1)).length > 0) {
        this.#onTrailing(
          `${this.#name} has other bytes after its ${this.#coding} data. They were passed over.`,
        )
      }
      await input.skipWhile(() => true)
    } catch (error) {
      throw await this.#explain(toError(error))
    }
    if (input.failure) throw input.failure
  }

  /** Unpacks up to the end of one packed stream. */
  async *#member(start: StartFilter): AsyncGenerator<Buffer> {
    if (this.#stopped) return
    const filter = (this.#filter = start())
    const feeding = this.#feed(filter)
    for (let chunk; (chunk = await filter.read());) yield chunk
    await filter.stop()
    await feeding
    this.#trailing ||= filter.metTrailing ?? false
  }

  async #feed(filter: Filter): Promise<void> {
    for (let chunk; (chunk = await this.#input.next());) {
      // A failure of the filter is met by whoever reads its output.
      const rest = await filter.write(chunk).catch(() => undefined)
      if (rest?.length !== 0) return this.#input.giveBack(rest)
      this.#input.recycle(chunk)
    }
    filter.end()
  }

  async #anotherFollows(): Promise<boolean> {
    const next = await this.#input.peek(16)
    if (next.length === 0 || this.#trailing) return false
    if (this.#coding === 'zstd') return formatBySignature(next) === 'zstd' || isSignaturePrefix(next)
    // The others have no mark by which to tell stray bytes from a damaged member, so only padding is let pass.
    return !next.every((byte) => byte === 0 || byte === 10 || byte === 13 || byte === 32)
  }

  /** If the source failed, that is why its data is cut. */
  async #explain(error: Error): Promise<Error> {
    if (this.#input.failure) return this.#input.failure
    if ('syscall' in error) return error
    if (/too much memory|not enough memory|Cannot allocate/i.test(error.message)) {
      return new OpenError(
        'ERR_TOO_LARGE',
        `Unpacking ${this.#name} needs more memory than is allowed or free (${error.message}).`,
        { cause: error },
      )
    }
    if (this.#input.ended) await this.#source.close()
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
    this.#input.stop()
    await this.#filter?.stop()
  }
}
