import { toError } from '../errors.js'
import type { Source } from '../system/streams/source.js'

// Salvage unpacks its input some twenty times, so it is kept to the start of a member.
const SALVAGE_LIMIT = 1024 * 1024

/** The packed bytes of a source. A failure of the source counts as its end, so that what came before is still unpacked. */
export class CompressedInput {
  ended = false
  failure: Error | undefined
  readonly #source: Source
  #unused: Buffer | undefined
  #stopped = false
  #history: Buffer[] = []
  #remembered = 0

  constructor(source: Source) {
    this.#source = source
  }

  /** The start of what was given since `forget`. */
  get history(): Buffer {
    return Buffer.concat(this.#history)
  }

  async next(): Promise<Buffer | null> {
    const unused = this.#unused
    this.#unused = undefined
    const chunk = unused ?? (await this.#pull())
    if (chunk && this.#remembered < SALVAGE_LIMIT) this.#history.push(chunk)
    this.#remembered += chunk?.length ?? 0
    return chunk
  }

  /** At least `count` bytes unless the end comes first. They are still to be given. */
  async peek(count: number): Promise<Buffer> {
    for (let chunk; (this.#unused?.length ?? 0) < count && (chunk = await this.#pull());) {
      this.#unused = this.#unused ? Buffer.concat([this.#unused, chunk]) : chunk
    }
    return this.#unused ?? Buffer.alloc(0)
  }

  /** Drops that many of the bytes that `peek` gave. */
  skip(count: number): void {
    this.giveBack(this.#unused?.subarray(count))
  }

  /** Drops bytes for as long as they pass the test. */
  async skipWhile(test: (byte: number) => boolean): Promise<void> {
    for (let bytes; (bytes = await this.peek(1)).length > 0;) {
      const index = bytes.findIndex((byte) => !test(byte))
      this.skip(index < 0 ? bytes.length : index)
      if (index >= 0) return
    }
  }

  /** Takes the unused end of the last chunk. */
  giveBack(rest: Buffer | undefined): void {
    this.#unused = rest?.length ? rest : undefined
  }

  /** Takes a chunk that has been used up. */
  recycle(chunk: Buffer): void {
    if (chunk !== this.#history.at(-1)) this.#source.recycle?.(chunk)
  }

  forget(): void {
    this.#history = []
    this.#remembered = 0
  }

  stop(): void {
    this.#stopped = true
    this.#unused = undefined
    this.forget()
  }

  async #pull(): Promise<Buffer | null> {
    if (this.#stopped || this.ended) return null
    const chunk = await this.#source.read().catch((error: unknown) => {
      this.failure = toError(error)
      return null
    })
    this.ended = !chunk
    return chunk
  }
}
