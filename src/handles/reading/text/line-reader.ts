import { tooLargeError } from '../../../errors.js'
import { isPending } from '../../../system/promises.js'
import { ByteQueue, EMPTY } from '../../../system/streams/byte-queue.js'
import type { Decoder, Lookahead } from '../../../text/decoder.js'
import { LineBatch, completeLinesLength } from '../../../text/line-batch.js'
import { lineEndFinder, type LineEndFinder, type LineEndMatch } from '../../../text/line-ends.js'
import type { ReadBuffer } from '../bytes/read-buffer.js'

export interface LineStyle {
  chomp: boolean
  separator: string | undefined
}

export const DEFAULT_STYLE: LineStyle = { chomp: true, separator: undefined }

/** Buffered bytes, seen as text. */
export interface TextSource extends Lookahead {
  /** Safe to print in messages. */
  readonly name: string
  readonly buffer: ReadBuffer
  readonly decoder: Decoder
  /** The maximum number of bytes in one string. */
  readonly maxLength: number
  /** Whether more bytes are sure to arrive promptly, as they do from a file. */
  readonly isStored: boolean
  /** Removes a character that the option `end` has split from the last bytes of the text. */
  trimEnd(bytes: Buffer): Buffer
}

// A batch starts small, so that one gets() is cheap, and stays small enough for the CPU cache.
const FIRST_BATCH_SIZE = 1024
const MAX_BATCH_SIZE = 16 * 1024
// One search looks at no more than this, so the cost of a line does not grow with the size of its chunk.
const MAX_SEARCH = 16 * 1024

/** Splits a buffer into decoded lines. */
export class LineReader {
  lineNumber = 0
  readonly source: TextSource
  readonly #batch = new LineBatch()
  #batchSize = FIRST_BATCH_SIZE
  /** The start of a line whose end has not arrived yet. */
  readonly #partial = new ByteQueue()
  #finder: { find: LineEndFinder; separator: string | undefined; charset: unknown } | undefined

  constructor(source: TextSource) {
    this.source = source
  }

  /** How many bytes it has taken from the buffer and not yet returned in a line. */
  get heldBytes(): number {
    return this.#batch.remaining + this.#partial.length
  }

  /** Puts those bytes back, for a read that is not by lines. */
  unread(): void {
    const { buffer } = this.source
    buffer.keep()
    buffer.unread(this.#partial.take())
    buffer.unread(this.#batch.unload())
    this.#batchSize = FIRST_BATCH_SIZE
  }

  /** The fast path: returns the next line if it is buffered and needs no special handling. */
  poll(style: LineStyle): string | undefined {
    const batched = style.separator === undefined ? this.#batch.next(style.chomp) : undefined
    const line = batched ?? this.#pollBuffer(style)
    if (line !== undefined) this.lineNumber++
    return line
  }

  /** The innermost loop of `eachLine`. It stops at the end of the batch, or returns a promise of the callback. */
  callForBatch(callback: (line: string) => unknown, queue: { ready: boolean }): unknown {
    const batch = this.#batch
    for (let line; queue.ready && (line = batch.next(true)) !== undefined;) {
      this.lineNumber++
      const result = callback(line)
      if (isPending(result)) return result
    }
    return undefined
  }

  /** Returns the next line, or `null` when there are no more. */
  async read(style: LineStyle): Promise<string | null> {
    const { buffer, decoder } = this.source
    for (;;) {
      const polled = this.poll(style)
      if (polled !== undefined) return polled
      if (buffer.length === 0) {
        if (buffer.exhausted) return null
        await buffer.fill(true)
        continue
      }
      const found = await this.#findLineEnd(style)
      if (!found) return null
      const bytes = this.#partial.peek(style.chomp ? found.start : found.end)
      if (decoder.needsSample(bytes)) {
        this.unread()
        await decoder.decide(this.source)
        continue
      }
      this.#partial.skip(found.end)
      buffer.unread(this.#partial.take())
      if (found.pendingLf) buffer.skipIfNext(found.pendingLf)
      const line = decoder.decode(bytes)
      if (line === undefined) throw await decoder.errorFor(bytes, this.lineNumber + 1, this.source)
      this.lineNumber++
      return line
    }
  }

  #pollBuffer(style: LineStyle): string | undefined {
    const { buffer, decoder, maxLength } = this.source
    if (!this.#batch.empty) this.unread()
    const chunk = buffer.firstChunk
    if (style.separator === undefined && !decoder.charset.unit && this.#loadBatch(chunk)) {
      return this.#batch.next(style.chomp)
    }
    const { start, end, pendingLf } = this.#find(style.separator, chunk.subarray(0, MAX_SEARCH))
    if (end < 0 || pendingLf || start > maxLength) return undefined
    const bytes = chunk.subarray(0, style.chomp ? start : end)
    const line = decoder.needsSample(bytes) ? undefined : decoder.decode(bytes)
    if (line !== undefined) buffer.skip(end)
    return line
  }

  #loadBatch(chunk: Buffer): boolean {
    const { buffer, decoder, maxLength } = this.source
    const bytes = chunk.subarray(0, completeLinesLength(chunk, Math.min(this.#batchSize, maxLength)))
    if (bytes.length === 0) return false
    const text = decoder.decodeIfValid(bytes)
    // Near invalid bytes, lines are decoded one at a time, so that the valid ones are still returned.
    this.#batchSize = text === undefined ? FIRST_BATCH_SIZE : Math.min(this.#batchSize * 4, MAX_BATCH_SIZE)
    if (text === undefined) return false
    this.#batch.load(bytes, text)
    buffer.skip(bytes.length)
    return true
  }

  /** Moves bytes to `#partial` until it holds a whole line. Returns where that line's terminator is in it. */
  async #findLineEnd(style: LineStyle): Promise<LineEndMatch | undefined> {
    const { buffer, isStored, maxLength, name } = this.source
    const partial = this.#partial
    // The last bytes of `#partial`, which may be the start of a terminator.
    let undecided = EMPTY
    for (let isFirstWait = true; ;) {
      // An unfinished ISO-2022-JP run is searched again from its start, so a long one must double first.
      const minLength = undecided.length > MAX_SEARCH ? undecided.length : 0
      while (buffer.length < minLength && !buffer.exhausted) await buffer.fill()
      const chunk = minLength > 0 ? buffer.peek(minLength) : buffer.firstChunk.subarray(0, MAX_SEARCH)
      const offset = partial.length - undecided.length
      // Closing the reader has put `#partial` back.
      if (offset < 0) return undefined
      const bytes = undecided.length > 0 ? Buffer.concat([undecided, chunk]) : chunk
      const { start, end, pendingLf } = this.#find(style.separator, bytes)
      if (offset + start > maxLength) throw tooLargeError(`Line ${this.lineNumber + 1} of ${name}`, maxLength)
      partial.push(buffer.take(end < 0 || pendingLf ? chunk.length : Math.max(0, end - undecided.length)))

      const isLast = buffer.exhausted && buffer.length === 0
      // A line of a live source that ends in CR is not delayed until it is known whether an LF follows.
      const isLiveCr = style.chomp && !isStored && buffer.length === 0 && end === bytes.length
      if (end >= 0 && (!pendingLf || isLast || isLiveCr)) {
        return { start: offset + start, end: offset + end, pendingLf }
      }
      if (isLast) return this.#unterminatedLine()

      undecided = Buffer.from(bytes.subarray(start))
      if (buffer.length > 0) continue
      // Copying a short remainder lets the source reuse the chunk that it is in.
      const canReuse = isFirstWait && partial.length <= FIRST_BATCH_SIZE
      if (canReuse) partial.push(Buffer.from(partial.take()))
      isFirstWait = false
      await buffer.fill(canReuse)
    }
  }

  /** The bytes after the last terminator are a line, unless the data was truncated. */
  #unterminatedLine(): LineEndMatch | undefined {
    const { buffer, maxLength, name } = this.source
    const bytes = this.#partial.take()
    if (!buffer.complete) return undefined
    if (bytes.length > maxLength) throw tooLargeError(`Line ${this.lineNumber + 1} of ${name}`, maxLength)
    this.#partial.push(this.source.trimEnd(bytes))
    const { length } = this.#partial
    return length > 0 ? { start: length, end: length } : undefined
  }

  #find(separator: string | undefined, bytes: Buffer): LineEndMatch {
    const { charset } = this.source.decoder
    if (this.#finder?.charset !== charset || this.#finder.separator !== separator) {
      this.#finder = { find: lineEndFinder(charset, separator), separator, charset }
    }
    return this.#finder.find(bytes)
  }
}
