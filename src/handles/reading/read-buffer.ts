import { toError } from '../../errors.js'
import { deferred, type Deferred } from '../../system/promises.js'
import { keepFreedMemory } from '../../system/streams/memory.js'
import type { Source } from '../../system/streams/source.js'
import { SNIFF_SIZE } from '../../text/markup.js'
import type { Opened } from '../opened.js'
import { mayBeCompressed, autoDecompress } from './auto-decompress.js'
import { StoredBytes } from './stored-bytes.js'

const NOTHING = Buffer.alloc(0)
const LONG_STREAM = 4 * 1024 * 1024

/** The bytes that have come from a source and that no read has used yet. Every kind of read shares it. */
export class ReadBuffer {
  /** The source gave all its bytes, though its closing may have failed. */
  complete = false
  failure: Error | undefined
  /** The first bytes, kept to tell the charset. */
  firstBytes: Buffer
  /** How many bytes are held. */
  length = 0
  /** Whether a text method makes the first read. It counts only until then. */
  forText = false
  everFilled = false
  decompressed = false
  /** Whether the position was ever moved. */
  sought = false
  /** The stored bytes, or from the first read on what they unpack to. */
  source: Source
  readonly stored: StoredBytes
  readonly #opened: Opened
  #chunks: Buffer[] = []
  /** The offsets of the opening, and of the byte after those that are held. */
  #origin: number
  #offset: number
  #isFirstRead = true
  #moves = 0
  #toDrop: Buffer | undefined
  #filling: Deferred<void> | undefined
  #borrowed: Buffer | undefined

  constructor(opened: Opened) {
    const opening = opened.channel.textForm?.opening
    this.#opened = opened
    this.source = this.stored = new StoredBytes(opened)
    this.firstBytes = opening ?? NOTHING
    this.#offset = this.stored.position
    this.#origin = opening ? 0 : this.#offset
    this.#isFirstRead = !opening
  }

  /** How many bytes there are to give in all, if that is known. */
  get total(): number | undefined {
    return this.decompressed || mayBeCompressed(this.#opened, false) ? undefined : this.stored.total
  }

  get seekable(): boolean {
    const { compression = 'auto' } = this.#opened.options
    return this.stored.seekable && !this.decompressed && (compression === 'auto' || compression === 'none')
  }

  get editable(): boolean {
    return this.#opened.channel.editor !== undefined
  }

  /** No more bytes will come. */
  get exhausted(): boolean {
    return this.complete || this.failure !== undefined
  }

  /** The offset of the first byte that is held, or that will come. */
  get position(): number {
    if (this.#toDrop) this.#drop(this.#toDrop)
    return this.#offset - this.length
  }

  get atStart(): boolean {
    return this.#offset - this.length === this.#origin
  }

  /** Whether a `fill` would add to the opening. */
  get openingGrows(): boolean {
    return (
      !this.exhausted &&
      this.firstBytes.length < SNIFF_SIZE &&
      this.#offset <= this.#origin + this.firstBytes.length &&
      this.#offset >= this.#origin
    )
  }

  take(): Buffer | undefined {
    if (this.#toDrop && !this.#drop(this.#toDrop)) return undefined
    return this.#shift()
  }

  unread(bytes: Buffer): void {
    if (bytes.length === 0) return
    this.#chunks.unshift(bytes)
    this.length += bytes.length
  }

  /** Up to `count` of the bytes that are held. They are still to be taken. */
  upcoming(count: number): Buffer {
    return Buffer.concat(this.#chunks, Math.min(count, this.length))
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
      if (this.#filling === filling) this.#filling = undefined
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

  /** Reads until the opening is complete, as far as that can be and `wantsMore` says. */
  async look(wantsMore: (opening: Buffer) => boolean): Promise<Buffer> {
    while (this.openingGrows && wantsMore(this.firstBytes)) await this.fill()
    return this.firstBytes
  }

  /** Goes on at `offset`, with the bytes that are held if they reach there. */
  async seek(offset: number): Promise<void> {
    const ahead = offset - this.position
    if (ahead === 0 && !this.everFilled) return
    const restarts = offset === 0 || offset === this.#origin
    this.#toDrop = undefined
    this.sought = true
    if (!restarts && ahead >= 0 && ahead < this.length + (this.exhausted ? 0 : 1)) return this.#skip(ahead)
    if (offset === 0 && this.#origin !== 0) [this.#origin, this.firstBytes] = [0, NOTHING]
    this.#moveTo(offset, false)
    this.#isFirstRead = restarts && !this.editable
    this.forText = false
    await this.stored.ready()
  }

  /** The resource has changed from the offset `from` on, and reading goes on at `offset`. */
  afterEdit(from: number, offset: number): void {
    if (from < this.firstBytes.length) this.firstBytes = this.firstBytes.subarray(0, from)
    this.#moveTo(offset, true)
  }

  #skip(count: number): void {
    while (count > 0) {
      const chunk = this.#shift() as Buffer
      this.unread(chunk.subarray(count))
      count -= chunk.length
    }
  }

  #moveTo(offset: number, afresh: boolean): void {
    this.stored.moveTo(offset, { afresh: afresh || this.exhausted })
    this.source = this.stored
    this.#chunks = []
    this.#offset = offset
    this.length = 0
    this.complete = false
    this.#toDrop = this.#borrowed = undefined
    this.#moves++
    this.#filling?.resolve()
    this.#filling = undefined
  }

  async #pull(borrow: boolean): Promise<void> {
    const moves = this.#moves
    const outdated = () => this.failure !== undefined || moves !== this.#moves
    try {
      const looks = this.#isFirstRead && mayBeCompressed(this.#opened, this.forText)
      this.#isFirstRead = false
      this.everFilled = true
      if (looks) await this.#seeThrough()
      const chunk = outdated() ? null : await this.source.read()
      if (outdated()) return
      if (chunk && borrow) this.#borrowed = chunk
      if (chunk) return this.#hold(chunk)
    } catch (error) {
      if (!outdated()) this.failure = toError(error)
      return
    }
    // The end of the bytes is not yet success: a command's status is still to come.
    const verdict = await this.source.close().then(() => undefined, toError)
    if (outdated()) return
    this.failure = verdict
    this.complete = true
  }

  async #seeThrough(): Promise<void> {
    const [source, unpacked] = await autoDecompress(this.stored, this.#opened, this.forText)
    if (this.failure) return source.abort(this.failure)
    this.source = source
    this.decompressed = unpacked
    if (unpacked) [this.#origin, this.#offset, this.firstBytes] = [0, 0, NOTHING]
  }

  #hold(chunk: Buffer): void {
    // Where the last bytes of a source of unknown size start is known only now.
    if (
      this.firstBytes.length === 0 &&
      !this.decompressed &&
      !this.sought &&
      (this.#opened.options.start ?? 0) < 0
    ) {
      this.#origin = this.#offset = this.stored.position - chunk.length
    }
    if (this.openingGrows) {
      const more = chunk.subarray(this.#origin + this.firstBytes.length - this.#offset)
      this.firstBytes = Buffer.concat(
        [this.firstBytes, more],
        Math.min(SNIFF_SIZE, this.firstBytes.length + more.length),
      )
    }
    this.#chunks.push(chunk)
    this.length += chunk.length
    this.#offset += chunk.length
    if (this.#offset - this.#origin > LONG_STREAM) keepFreedMemory()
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
    this.unread(bytes.equals(next.subarray(0, bytes.length)) ? next.subarray(bytes.length) : next)
    this.#toDrop = undefined
    return true
  }
}
