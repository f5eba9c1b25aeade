import { toError } from '../../../errors.js'
import { deferred, RESOLVED, type Deferred } from '../../../system/promises.js'
import { ByteQueue } from '../../../system/streams/byte-queue.js'
import { keepFreedMemory } from '../../../system/streams/memory.js'
import type { Source } from '../../../system/streams/source.js'
import { FirstBytes } from '../../../text/detection/first-bytes.js'

const LONG_STREAM = 4 * 1024 * 1024

/** The bytes that have arrived from a source and have not been consumed yet. It closes the source at its end. */
export class ReadBuffer extends ByteQueue {
  /** Whether the source returned all its bytes. Closing it may still have failed. */
  complete = false
  failure: Error | undefined
  /** How many bytes have arrived in total. */
  received = 0
  readonly firstBytes = new FirstBytes()
  readonly #source: Source
  #filling: Deferred<void> | undefined
  /** The last chunk, if its memory can go back to the source once it is consumed. */
  #reusable: Buffer | undefined
  #skipIfNext: Buffer | undefined

  constructor(source: Source) {
    super()
    this.#source = source
  }

  /** Whether no more bytes will arrive. */
  get exhausted(): boolean {
    return this.complete || this.failure !== undefined
  }

  /**
   * Resolves when more bytes have arrived or no more will. Never rejects. With `reuse`, the caller promises to hold no
   * part of the new chunk when it fills again, unless it calls `keep()`. The source may then overwrite that memory.
   */
  fill(reuse = false): Promise<void> {
    if (this.exhausted) return RESOLVED
    if (this.#filling) return this.#filling.promise
    if (reuse && this.#reusable && this.length === 0) this.#source.recycle?.(this.#reusable)
    this.keep()
    const filling = deferred()
    this.#filling = filling
    void this.#pull(reuse)
    return filling.promise
  }

  keep(): void {
    this.#reusable = undefined
  }

  /** Fills until the first bytes of the source are all there, or `needsMore` is satisfied with them. */
  async readFirstBytes(needsMore: (firstBytes: Buffer) => boolean): Promise<Buffer> {
    while (!this.exhausted && !this.firstBytes.full && needsMore(this.firstBytes.bytes)) await this.fill()
    return this.firstBytes.bytes
  }

  /** For an empty buffer: discards `bytes` if they are the next to arrive. */
  skipIfNext(bytes: Buffer): void {
    this.#skipIfNext = bytes
  }

  /** Ends the input now, without waiting for the source, and discards what is buffered. */
  stop(reason: Error): void {
    this.failure = reason
    this.complete = false
    this.#filling?.resolve()
    this.received -= this.length
    this.skip(this.length)
  }

  async #pull(reuse: boolean): Promise<void> {
    try {
      const chunk = await (this.#skipIfNext ? this.#readAndSkip(this.#skipIfNext) : this.#source.read())
      if (this.failure) return
      if (chunk) return this.#add(chunk, reuse)
      // The end of the bytes is not yet success: a command's exit status, for example, is only known after closing.
      const closeError = await this.#source.close().then(() => undefined, toError)
      if (this.failure) return
      this.failure = closeError
      this.complete = true
    } catch (error) {
      this.failure ??= toError(error)
    } finally {
      this.#filling?.resolve()
      this.#filling = undefined
    }
  }

  async #readAndSkip(unwanted: Buffer): Promise<Buffer | null> {
    this.#skipIfNext = undefined
    const next = new ByteQueue()
    for (let chunk; next.length < unwanted.length && (chunk = await this.#source.read());) next.push(chunk)
    if (next.length === 0) return null
    if (unwanted.equals(next.peek(unwanted.length))) this.#count(next.take(unwanted.length))
    return next.take()
  }

  #add(chunk: Buffer, reuse: boolean): void {
    if (reuse) this.#reusable = chunk
    this.#count(chunk)
    this.push(chunk)
  }

  #count(bytes: Buffer): void {
    this.firstBytes.add(bytes, this.received)
    this.received += bytes.length
    if (this.received > LONG_STREAM) keepFreedMemory()
  }
}
