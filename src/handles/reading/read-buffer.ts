import { toError } from '../../errors.js'
import { deferred, type Deferred } from '../../system/promises.js'
import { keepFreedMemory } from '../../system/streams/memory.js'
import type { Source } from '../../system/streams/source.js'
import { OPENING_SIZE } from '../../text/detect.js'
import type { Opened } from '../opened.js'
import { mayBePacked, seeThrough } from './see-through.js'
import { StoredBytes } from './stored-bytes.js'

const LONG_STREAM = 4 * 1024 * 1024

/** The bytes that have come from a source and that no read has used yet. Every kind of read shares it. */
export class ReadBuffer {
  /** The source gave all its bytes, though its closing may have failed. */
  complete = false
  failure: Error | undefined
  /** The first bytes, kept to tell the charset. */
  opening: Buffer = Buffer.alloc(0)
  /** How many bytes are held. */
  length = 0
  /** Whether a text method makes the first read. It counts only until then. */
  forText = false
  everFilled = false
  unpacked = false
  /** The stored bytes, or from the first read on what they unpack to. */
  source: Source
  readonly #stored: StoredBytes
  readonly #opened: Opened
  #chunks: Buffer[] = []
  #received = 0
  #toDrop: Buffer | undefined
  #filling: Deferred<void> | undefined
  #borrowed: Buffer | undefined

  constructor(opened: Opened) {
    this.#opened = opened
    this.source = this.#stored = new StoredBytes(opened)
  }

  /** How many bytes there are to give in all, if that is known. */
  get total(): number | undefined {
    return this.unpacked || mayBePacked(this.#opened, false) ? undefined : this.#stored.total
  }

  /** No more bytes will come. */
  get exhausted(): boolean {
    return this.complete || this.failure !== undefined
  }

  /** Whether no byte has been used. */
  get atStart(): boolean {
    return this.length === this.#received
  }

  take(): Buffer | undefined {
    if (this.#toDrop && !this.#drop(this.#toDrop)) return undefined
    return this.#shift()
  }

  giveBack(bytes: Buffer): void {
    if (bytes.length === 0) return
    this.#chunks.unshift(bytes)
    this.length += bytes.length
  }

  /** Drops `bytes` if they are what comes next, whenever that is. */
  dropIfNext(bytes: Buffer): void {
    this.#toDrop = bytes
  }

  /**
   * Resolves when more is held, or no more will come. Never rejects. With `borrow`, the caller will have no
   * part of the new chunk when it next borrows, unless it calls `keep`. The source may then use its memory again.
   */
  fill(borrow = false): Promise<void> {
    if (this.exhausted) return Promise.resolve()
    if (this.#filling) return this.#filling.promise
    const filling = (this.#filling = deferred())
    if (borrow && this.#borrowed && this.length === 0) this.source.recycle?.(this.#borrowed)
    this.keep()
    void this.#pull(borrow).then(() => {
      this.#filling = undefined
      filling.resolve()
    })
    return filling.promise
  }

  keep(): void {
    this.#borrowed = undefined
  }

  /** Ends the input now, with no wait for the source. Returns what was held. */
  interrupt(reason: Error): Buffer[] {
    const chunks = []
    for (let chunk; (chunk = this.take());) chunks.push(chunk)
    this.failure = reason
    this.complete = false
    this.#filling?.resolve()
    return chunks
  }

  async #pull(borrow: boolean): Promise<void> {
    try {
      const first = !this.everFilled
      this.everFilled = true
      if (first && mayBePacked(this.#opened, this.forText)) await this.#seeThrough()
      const chunk = this.failure ? null : await this.source.read()
      if (this.failure) return
      if (chunk && borrow) this.#borrowed = chunk
      if (chunk) return this.#hold(chunk)
    } catch (error) {
      this.failure ??= toError(error)
      return
    }
    // The end of the bytes is not yet success: a command's status is still to come.
    const verdict = await this.source.close().then(() => undefined, toError)
    if (this.failure) return
    this.failure = verdict
    this.complete = true
  }

  async #seeThrough(): Promise<void> {
    const [source, unpacked] = await seeThrough(this.#stored, this.#opened)
    this.unpacked = unpacked
    this.source = source
  }

  #hold(chunk: Buffer): void {
    if (this.#received < OPENING_SIZE) {
      const size = Math.min(OPENING_SIZE, this.#received + chunk.length)
      this.opening = Buffer.concat([this.opening, chunk], size)
    }
    this.#chunks.push(chunk)
    this.length += chunk.length
    this.#received += chunk.length
    if (this.#received > LONG_STREAM) keepFreedMemory()
  }

  #shift(): Buffer | undefined {
    const chunk = this.#chunks.shift()
    if (chunk) this.length -= chunk.length
    return chunk
  }

  /** Returns false if too little is held to tell. */
  #drop(bytes: Buffer): boolean {
    if (this.length < bytes.length && !this.exhausted) return false
    let next = this.#shift() ?? Buffer.alloc(0)
    while (next.length < bytes.length && this.length > 0) {
      next = Buffer.concat([next, this.#shift() as Buffer])
    }
    this.giveBack(bytes.equals(next.subarray(0, bytes.length)) ? next.subarray(bytes.length) : next)
    this.#toDrop = undefined
    return true
  }
}
