import { CR, LF } from './line-ends.js'

const EMPTY = Buffer.alloc(0)

/** Complete lines that were decoded together, which is much faster than decoding them one at a time. */
export class LineBatch {
  #bytes: Buffer = EMPTY
  #text = ''
  /** Where the next line starts in `#text`. */
  #textOffset = 0
  /** The matching offset in `#bytes`. It is only updated on demand, and lags behind by `#uncountedLines` lines. */
  #byteOffset = 0
  #uncountedLines = 0
  // The positions of the next LF and CR. Each is searched for again only after it is passed,
  // which keeps the work linear.
  #nextLf = -1
  #nextCr = -1

  get empty(): boolean {
    return this.#textOffset >= this.#text.length
  }

  /** `text` must be the decoded `bytes`, and must end with a line end. */
  load(bytes: Buffer, text: string): void {
    this.#bytes = bytes
    this.#text = text
    this.#textOffset = 0
    this.#byteOffset = 0
    this.#uncountedLines = 0
    this.#nextLf = -1
    this.#nextCr = -1
  }

  /** Returns the next line, without its line end if `chomp` is set. */
  next(chomp: boolean): string | undefined {
    const text = this.#text
    const start = this.#textOffset
    if (start >= text.length) return undefined
    if (this.#nextLf < start) this.#nextLf = indexOrLength(text, '\n', start)
    if (this.#nextCr < start) this.#nextCr = indexOrLength(text, '\r', start)
    const lf = this.#nextLf
    const end = this.#nextCr < lf ? this.#nextCr : lf
    const endsWithLfOrCrlf = lf - end <= 1 && lf < text.length
    this.#textOffset = endsWithLfOrCrlf ? lf + 1 : end + 1
    this.#uncountedLines++
    return text.slice(start, chomp ? end : this.#textOffset)
  }

  /** The number of bytes in the lines that have not been returned yet. */
  get remaining(): number {
    const bytes = this.#bytes
    const isOneBytePerCharacter = bytes.length === this.#text.length
    if (this.empty || isOneBytePerCharacter) return this.#text.length - this.#textOffset
    let offset = this.#byteOffset
    for (; this.#uncountedLines > 0; offset++) {
      const endsLine = bytes[offset] === LF || (bytes[offset] === CR && bytes[offset + 1] !== LF)
      if (endsLine) this.#uncountedLines--
    }
    this.#byteOffset = offset
    return bytes.length - offset
  }

  /** Empties the batch, and returns the bytes of the remaining lines. */
  unload(): Buffer {
    const rest = this.empty ? EMPTY : this.#bytes.subarray(-this.remaining)
    this.load(EMPTY, '')
    return rest
  }
}

function indexOrLength(text: string, character: string, from: number): number {
  const index = text.indexOf(character, from)
  return index < 0 ? text.length : index
}

/** Returns the byte length of the complete lines within the first `limit` bytes. */
export function completeLinesLength(bytes: Buffer, limit: number): number {
  const window = bytes.length > limit ? bytes.subarray(0, limit) : bytes
  const lastLf = window.lastIndexOf(LF)
  if (lastLf >= 0) return lastLf + 1
  // A CR in the last byte does not count, because it may be the first half of a CRLF.
  return window.subarray(0, -1).lastIndexOf(CR) + 1
}
