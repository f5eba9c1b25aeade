import { constants } from 'node:buffer'
import { tooLargeError } from '../../errors.js'
import { LineBatch, wholeLines } from '../../text/line-batch.js'
import { lineEndFinder, type FindEnd } from '../../text/line-ends.js'
import { maxBufferOf, type Opened } from '../opened.js'
import { Decoding } from './decoding.js'
import type { ReadBuffer } from './read-buffer.js'

export interface LineStyle {
  chomp: boolean
  separator: string | undefined
}

export const PLAIN_LINES: LineStyle = { chomp: true, separator: undefined }

// A batch starts small, so that one gets() is cheap, and stays small enough for the processor's cache.
const FIRST_BATCH = 1024
const LARGEST_BATCH = 16 * 1024

/** Cuts a buffer into lines. It does no waiting: the caller fills the buffer when told to. */
export class LineSplitter {
  lineNumber = 0
  /** Why `next` gave nothing: an error, a line that does not decode, a charset that must be settled, or (unset) too few bytes. */
  obstacle: Error | Buffer | 'charset' | undefined
  readonly decoding: Decoding
  readonly #buffer: ReadBuffer
  readonly #name: string
  readonly #limit: number
  readonly #batch = new LineBatch()
  #batchSize = FIRST_BATCH
  #finder: { find: FindEnd; separator: string | undefined; charset: unknown } | undefined
  // The start of a line whose end has not come: the part that was searched, and the tail that was not.
  #searched: Buffer[] = []
  #searchedBytes = 0
  #tail: Buffer | undefined

  constructor(buffer: ReadBuffer, opened: Opened) {
    this.#buffer = buffer
    this.decoding = new Decoding(buffer, opened)
    this.#name = opened.description.name
    this.#limit = Math.min(maxBufferOf(opened), constants.MAX_STRING_LENGTH)
  }

  /** How many bytes it has taken from the buffer that are in no delivered line. */
  get held(): number {
    return this.#batch.remaining + this.#searchedBytes + (this.#tail?.length ?? 0)
  }

  /** After a seek. */
  restart(): void {
    this.lineNumber = 0
    this.obstacle = undefined
    this.decoding.begun = false
  }

  /** The next line, if its end has come. */
  next(style: LineStyle): string | undefined {
    const line =
      (style.separator === undefined ? this.#batch.next(style.chomp) : undefined) ?? this.#cut(style)
    if (line !== undefined) this.lineNumber++
    return line
  }

  /** At the end of the input: the line that has no line end. After a cut, such bytes are no line. */
  last(style: LineStyle): string | undefined {
    this.rewind()
    const pieces = []
    for (let piece; (piece = this.#buffer.take());) pieces.push(piece)
    const bytes = Buffer.concat(pieces)
    if (this.decoding.mustSettleFor(bytes)) return this.#awaitCharset(bytes)
    // A CR that waited for an LF is a line end after all, and UTF-16 can leave half a character after it.
    const { start, end } = this.#find(style.separator)(bytes)
    if (end >= 0) this.#buffer.unread(bytes.subarray(end))
    else if (!this.#buffer.complete) return undefined
    const line =
      bytes.length > 0
        ? this.#decode(end < 0 ? bytes : bytes.subarray(0, style.chomp ? start : end), start)
        : undefined
    if (line !== undefined) this.lineNumber++
    return line
  }

  /** Throws if it cannot be cleared. */
  async clearObstacle(): Promise<void> {
    if (this.obstacle instanceof Error) throw this.obstacle
    if (Buffer.isBuffer(this.obstacle)) throw await this.decoding.refuse(this.obstacle, this.lineNumber + 1)
    this.rewind()
    await this.decoding.settle()
    this.obstacle = undefined
  }

  /** Returns to the buffer every byte that is not part of a delivered line. */
  rewind(): void {
    this.#buffer.keep()
    if (this.#tail) this.#buffer.unread(this.#tail)
    for (const piece of this.#searched.reverse()) this.#buffer.unread(piece)
    this.#buffer.unread(this.#batch.unload())
    this.#forgetPartial()
    this.#batchSize = FIRST_BATCH
  }

  #cut(style: LineStyle): string | undefined {
    if (this.obstacle || !this.decoding.begun) return undefined
    if (style.separator !== undefined && !this.#batch.empty) this.rewind()
    const find = this.#find(style.separator)
    for (let chunk; !this.obstacle && (chunk = this.#buffer.take());) {
      const line = this.#loadBatch(chunk, style)
        ? this.#batch.next(style.chomp)
        : this.#cutOne(chunk, style, find)
      if (line !== undefined) return line
    }
    return undefined
  }

  #loadBatch(chunk: Buffer, style: LineStyle): boolean {
    const decoding = this.decoding
    if (style.separator !== undefined || decoding.charset.unit || this.#searchedBytes > 0 || this.#tail) {
      return false
    }
    const lines = chunk.subarray(0, wholeLines(chunk, Math.min(this.#batchSize, this.#limit)))
    if (lines.length === 0) return false
    const text = decoding.mustSettleFor(lines) ? undefined : decoding.charset.decode(lines)
    // Near bad bytes, lines are decoded one by one, so that the good ones are delivered.
    this.#batchSize = text === undefined ? FIRST_BATCH : Math.min(this.#batchSize * 4, LARGEST_BATCH)
    if (text === undefined) return false
    this.#batch.load(lines, text)
    this.#buffer.unread(chunk.subarray(lines.length))
    return true
  }

  #cutOne(chunk: Buffer, style: LineStyle, find: FindEnd): string | undefined {
    const bytes = this.#tail ? Buffer.concat([this.#tail, chunk]) : chunk
    const { start, end, pendingLf } = find(bytes)
    // A line that keeps its ending cannot be delivered until it is known whether an LF follows its CR.
    // Nor can one of a stored resource, as the position after it must be exact.
    if (
      end < 0 ||
      (pendingLf && (!style.chomp || (this.#buffer.seekable && this.#buffer.stored.size !== undefined)))
    ) {
      return this.#holdPartial(bytes, start)
    }
    const own = bytes.subarray(0, style.chomp ? start : end)
    const whole = this.#searchedBytes > 0 ? Buffer.concat([...this.#searched, own]) : own
    if (this.decoding.mustSettleFor(whole)) return this.#awaitCharset(chunk)
    const length = this.#searchedBytes + start
    this.#forgetPartial()
    this.#buffer.unread(bytes.subarray(end))
    if (pendingLf) this.#buffer.dropIfNext(pendingLf)
    return this.#decode(whole, length)
  }

  #awaitCharset(taken: Buffer): undefined {
    this.#buffer.unread(taken)
    this.obstacle = 'charset'
  }

  #holdPartial(borrowed: Buffer, searched: number): undefined {
    // A short rest is copied, which lets its chunk be used again.
    const bytes = borrowed.length <= FIRST_BATCH ? Buffer.from(borrowed) : borrowed
    if (bytes === borrowed) this.#buffer.keep()
    if (searched > 0) this.#searched.push(bytes.subarray(0, searched))
    this.#searchedBytes += searched
    this.#tail = searched < bytes.length ? bytes.subarray(searched) : undefined
    this.#fits(this.#searchedBytes)
  }

  #decode(bytes: Buffer, length: number): string | undefined {
    if (!this.#fits(length)) return undefined
    const line = this.decoding.decode(bytes)
    if (line === undefined) this.obstacle = bytes
    return line
  }

  #fits(length: number): boolean {
    if (length > this.#limit) {
      this.obstacle = tooLargeError(`Line ${this.lineNumber + 1} of ${this.#name}`, this.#limit)
    }
    return length <= this.#limit
  }

  #find(separator: string | undefined): FindEnd {
    const { charset } = this.decoding
    if (this.#finder?.charset !== charset || this.#finder.separator !== separator) {
      this.#finder = { find: lineEndFinder(charset, separator), separator, charset }
    }
    return this.#finder.find
  }

  #forgetPartial(): void {
    if (this.#searchedBytes > 0) this.#searched = []
    this.#searchedBytes = 0
    this.#tail = undefined
  }
}
