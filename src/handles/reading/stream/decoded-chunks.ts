import { isUtf8 } from 'node:buffer'
import { Queue } from '../../../system/queue.js'
import { wholeUtf16Length, wholeUtf8Length } from '../../../text/boundaries.js'
import type { ReadBuffer } from '../bytes/read-buffer.js'

// Putting a chunk back means decoding it again, so chunks are kept small.
const MAX_CHUNK_SIZE = 12 * 1024

const BYTES_PER_CHARACTER: Partial<Record<BufferEncoding, number>> = {
  hex: 1 / 2,
  base64: 3 / 4,
  base64url: 3 / 4,
  utf16le: 2,
}

/**
 * Decodes chunks for a stream after `setEncoding()`, and remembers their bytes. Node's own decoder would hide the bytes
 * of an incomplete character, and its text cannot always be turned back into the same bytes.
 */
export class DecodedChunks {
  readonly encoding: BufferEncoding
  #chunks = new Queue<{ bytes: Buffer; text: string }>()
  #textLength = 0

  constructor(encoding: BufferEncoding) {
    this.encoding = encoding
  }

  /** Takes the next whole characters from `buffer`. The stream still holds `held` characters of earlier chunks. */
  take(buffer: ReadBuffer, held: number): string {
    this.#forgetAllBut(held)
    const available = buffer.peek(MAX_CHUNK_SIZE)
    const isLast = buffer.complete && available.length === buffer.length
    const bytes = buffer.take(isLast ? available.length : this.#wholeLength(available))
    return this.#add(bytes)
  }

  /** Records a chunk that goes in front of the text that the stream held. Returns the text of both. */
  prepend(chunk: string | Buffer, held: string): string {
    const rest = this.lastBytes(held.length)
    const text = typeof chunk === 'string' ? chunk : chunk.toString(this.encoding)
    // If `read(size)` has split a surrogate pair, `rest` still has the bytes of the whole character.
    const whole = this.encoding === 'utf8' && /^[\udc00-\udfff]/.test(held) ? text.slice(0, -1) : text
    const bytes = typeof chunk === 'string' ? Buffer.from(whole, this.encoding) : chunk
    this.#chunks = new Queue()
    this.#chunks.push({ bytes: Buffer.concat([bytes, rest]), text: text + held })
    this.#textLength = text.length + held.length
    return text + held
  }

  /** The bytes of the last `count` characters. A character that was read in part counts as unread. */
  lastBytes(count: number): Buffer {
    return Buffer.concat(this.#lastPieces(count))
  }

  byteLengthOfLast(count: number): number {
    return this.#lastPieces(count).reduce((sum, { length }) => sum + length, 0)
  }

  #lastPieces(count: number): Buffer[] {
    this.#forgetAllBut(count)
    const consumed = this.#textLength - count
    return Array.from(this.#chunks, (chunk, index) =>
      index > 0 ? chunk.bytes : chunk.bytes.subarray(this.#byteLength(chunk, consumed)),
    )
  }

  #add(bytes: Buffer): string {
    const text = bytes.toString(this.encoding)
    this.#chunks.push({ bytes, text })
    this.#textLength += text.length
    return text
  }

  #forgetAllBut(count: number): void {
    for (let first; (first = this.#chunks.first) && this.#textLength - first.text.length >= count;) {
      this.#textLength -= first.text.length
      this.#chunks.shift()
    }
  }

  #wholeLength(bytes: Buffer): number {
    if (this.encoding === 'utf8') return wholeUtf8Length(bytes)
    if (this.encoding === 'utf16le') return wholeUtf16Length(bytes, 'utf-16le')
    return this.encoding.startsWith('base64') ? bytes.length - (bytes.length % 3) : bytes.length
  }

  /** How many bytes the first `count` characters of a chunk were decoded from. */
  #byteLength({ bytes, text }: { bytes: Buffer; text: string }, count: number): number {
    if (this.encoding !== 'utf8') return Math.floor(count * (BYTES_PER_CHARACTER[this.encoding] ?? 1))
    if (text.length === bytes.length) return count
    const consumed = text.slice(0, count)
    const whole = consumed.isWellFormed() ? consumed : consumed.slice(0, -1)
    if (isUtf8(bytes)) return Buffer.byteLength(whole)
    // Each U+FFFD stands for one to three bytes, so this searches for the longest prefix that decodes to no more.
    let low = 0
    for (let high = bytes.length; low < high;) {
      const middle = Math.ceil((low + high) / 2)
      if (bytes.toString('utf8', 0, middle).length <= whole.length) low = middle
      else high = middle - 1
    }
    return low
  }
}
