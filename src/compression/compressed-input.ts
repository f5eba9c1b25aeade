import { toError } from '../errors.js'
import type { Source } from '../system/streams/source.js'

// Recovering data from a corrupt member inflates the history about twenty times, so the history must stay small.
const MAX_HISTORY_SIZE = 1024 * 1024

/**
 * Reads the compressed bytes of a source, with lookahead. A source error is saved and treated as the end of the
 * input, so that the bytes before it are still decompressed.
 */
export class CompressedInput {
  ended = false
  sourceError: Error | undefined
  readonly #source: Source
  /** Bytes that were read from the source but not consumed yet. */
  #buffered: Buffer | undefined
  #stopped = false
  #history: Buffer[] = []
  #bytesSinceClear = 0

  constructor(source: Source) {
    this.#source = source
  }

  /** The first chunks that `next()` has returned since `clearHistory()`. */
  get history(): Buffer {
    return Buffer.concat(this.#history)
  }

  async next(): Promise<Buffer | null> {
    const buffered = this.#buffered
    this.#buffered = undefined
    const chunk = buffered ?? (await this.#readSource())
    if (!chunk) return null
    if (this.#bytesSinceClear < MAX_HISTORY_SIZE) this.#history.push(chunk)
    this.#bytesSinceClear += chunk.length
    return chunk
  }

  /** Returns at least `count` bytes without consuming them, or fewer at the end of the input. */
  async peek(count: number): Promise<Buffer> {
    while ((this.#buffered?.length ?? 0) < count) {
      const chunk = await this.#readSource()
      if (!chunk) break
      this.#buffered = this.#buffered ? Buffer.concat([this.#buffered, chunk]) : chunk
    }
    return this.#buffered ?? Buffer.alloc(0)
  }

  /** Consumes `count` of the bytes that `peek()` returned. */
  skip(count: number): void {
    this.unread(this.#buffered?.subarray(count))
  }

  async skipWhile(predicate: (byte: number) => boolean): Promise<void> {
    for (;;) {
      const bytes = await this.peek(1)
      if (bytes.length === 0) return
      const index = bytes.findIndex((byte) => !predicate(byte))
      if (index >= 0) return this.skip(index)
      this.skip(bytes.length)
    }
  }

  /** Puts back the unused end of the last chunk. */
  unread(rest: Buffer | undefined): void {
    this.#buffered = rest?.length ? rest : undefined
  }

  /** Lets the source reuse the memory of a consumed chunk, unless the history still needs it. */
  recycle(chunk: Buffer): void {
    if (chunk !== this.#history.at(-1)) this.#source.recycle?.(chunk)
  }

  clearHistory(): void {
    this.#history = []
    this.#bytesSinceClear = 0
  }

  stop(): void {
    this.#stopped = true
    this.#buffered = undefined
    this.clearHistory()
  }

  async #readSource(): Promise<Buffer | null> {
    if (this.#stopped || this.ended) return null
    const chunk = await this.#source.read().catch((error: unknown) => {
      this.sourceError = toError(error)
      return null
    })
    this.ended = !chunk
    return chunk
  }
}
