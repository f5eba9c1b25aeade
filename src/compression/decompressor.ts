import { codeOf, OpenError, toError } from '../errors.js'
import { warn } from '../system/runtime.js'
import type { Source } from '../system/streams/source.js'
import { CompressedInput } from './compressed-input.js'
import type { Filter, StartFilter } from './filter.js'
import { formatBySignature, isSignaturePrefix, type Coding } from './formats.js'
import { gunzip } from './gunzip.js'
import { loadFilter } from './load-filter.js'

// How many bytes after a member are checked to decide whether another member follows.
const LOOKAHEAD_SIZE = 16
const PADDING_BYTES = Buffer.from('\0\n\r ')

/**
 * Decompresses a source, which may hold several compressed streams (members) in a row.
 * If the data is truncated or corrupt, `read()` returns the valid bytes first and then throws.
 */
export class Decompressor implements Source {
  readonly #source: Source
  readonly #input: CompressedInput
  readonly #coding: Coding
  readonly #name: string
  readonly #onTrailingBytes: (message: string) => void
  readonly #chunks = this.#decompress()
  #filter: Filter | undefined
  #stopped = false
  #hasTrailingBytes = false

  /** Bytes after the compressed data are ignored, and `onTrailingBytes` is called with a warning about them. */
  constructor(source: Source, coding: Coding, name: string, onTrailingBytes = warn) {
    this.#source = source
    this.#input = new CompressedInput(source)
    this.#coding = coding
    this.#name = name
    this.#onTrailingBytes = onTrailingBytes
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

  async *#decompress(): AsyncGenerator<Buffer, undefined> {
    const input = this.#input
    const isGzip = this.#coding === 'gzip'
    const startFilter = await loadFilter(isGzip ? 'raw-deflate' : this.#coding, 'decompress', this.#name)
    try {
      if ((await input.peek(1)).length === 0) throw new Error('it is empty')
      if (isGzip) {
        yield* gunzip(input, () => this.#decompressMember(startFilter))
      } else {
        do {
          yield* this.#decompressMember(startFilter)
        } while (await this.#hasNextMember())
      }
      if (this.#hasTrailingBytes || (await input.peek(1)).length > 0) {
        this.#onTrailingBytes(
          `${this.#name} has trailing bytes after its ${this.#coding} data. They were ignored.`,
        )
      }
      await input.skipWhile(() => true)
    } catch (error) {
      throw await this.#translateError(toError(error))
    }
    if (input.sourceError) throw input.sourceError
  }

  async *#decompressMember(startFilter: StartFilter): AsyncGenerator<Buffer> {
    if (this.#stopped) return
    const filter = startFilter()
    this.#filter = filter
    const piping = this.#pipeInputTo(filter)
    for (let chunk; (chunk = await filter.read());) yield chunk
    await filter.stop()
    await piping
    this.#hasTrailingBytes ||= filter.hasTrailingBytes ?? false
  }

  async #pipeInputTo(filter: Filter): Promise<void> {
    for (let chunk; (chunk = await this.#input.next());) {
      // If the filter fails, its `read()` reports the error.
      const rest = await filter.write(chunk).catch(() => undefined)
      if (rest === undefined || rest.length > 0) return this.#input.unread(rest)
      this.#input.recycle(chunk)
    }
    filter.end()
  }

  async #hasNextMember(): Promise<boolean> {
    const hasSignature = this.#coding === 'zstd' || this.#coding === 'bzip2'
    // Archivers pad their last block with zeros.
    if (hasSignature) await this.#input.skipWhile((byte) => byte === 0)
    const next = await this.#input.peek(LOOKAHEAD_SIZE)
    if (next.length === 0 || this.#hasTrailingBytes) return false
    if (hasSignature) return formatBySignature(next) === this.#coding || isSignaturePrefix(next)
    // The other formats have no signature that tells stray bytes from a corrupt member, so only padding is ignored.
    return !next.every((byte) => PADDING_BYTES.includes(byte))
  }

  async #translateError(error: Error): Promise<Error> {
    // If the source failed, that is the real cause of the truncated data.
    if (this.#input.sourceError) return this.#input.sourceError
    if ('syscall' in error) return error
    if (/too much memory|not enough memory|Cannot allocate/i.test(error.message)) {
      return new OpenError(
        'ERR_TOO_LARGE',
        `Decompressing ${this.#name} needs more memory than is allowed or available (${error.message}).`,
        { cause: error },
      )
    }
    // A source may report its failure only on close, as a command does with its exit code.
    if (this.#input.ended) await this.#source.close()
    const isTruncated =
      codeOf(error) === 'Z_BUF_ERROR' || /unexpected(ly)?\b|premature end/i.test(error.message)
    const problem = isTruncated ? 'is truncated' : `is corrupt, or is not ${this.#coding}`
    return new OpenError(
      isTruncated ? 'ERR_TRUNCATED' : 'ERR_COMPRESSION',
      `The ${this.#coding} data of ${this.#name} ${problem} (${error.message}). Get an intact copy.`,
      { cause: error },
    )
  }

  async #stop(): Promise<void> {
    this.#stopped = true
    this.#input.stop()
    await this.#filter?.stop()
  }
}
