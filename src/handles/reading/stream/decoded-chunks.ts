import { isUtf8 } from 'node:buffer'
import { Queue } from '../../../system/queue.js'
import { wholeUtf16Length, wholeUtf8Length } from '../../../text/boundaries.js'
import type { ReadBuffer } from '../bytes/read-buffer.js'

// Putting a chunk back means decoding it again, so chunks are kept small.
const MAX_CHUNK_SIZE = 48 * 1024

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

  /** Records bytes that go in front of the `held` characters in the stream, and returns their text. */
  prepend(bytes: Buffer, held: number): string {
    this.#forgetAllBut(held)
    const rest = this.lastBytes(held)
    this.#chunks = new Queue()
    this.#textLength = held
    const text = this.#add(bytes)
    this.#chunks.push({ bytes: rest, text: rest.toString(this.encoding).slice(-held) })
    return text
  }

  /** The bytes of the last `count` characters. A character that was read in part counts as unread. */
  lastBytes(count: number): Buffer {
    this.#forgetAllBut(count)
    const [first, ...others] = this.#chunks
    if (!first) return Buffer.alloc(0)
    const rest = first.bytes.subarray(this.#byteLength(first, this.#textLength - count))
    return Buffer.concat([rest, ...others.map(({ bytes }) => bytes)])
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
