import { CR, LF } from './line-ends.js'

const NOTHING = Buffer.alloc(0)

/** Whole lines that were decoded in one go, which costs far less than decoding each. */
export class LineBatch {
  #bytes: Buffer = NOTHING
  #text = ''
  #index = 0
  /** The lines that were taken but not yet counted into `#offset`, which is where in the bytes the others end. */
  #taken = 0
  #offset = 0
  // Where the next of each stands. Searching again only when one is passed keeps the work linear.
  #lf = -1
  #cr = -1

  get empty(): boolean {
    return this.#index >= this.#text.length
  }

  /** `text` is `bytes` decoded, and ends with a line end. */
  load(bytes: Buffer, text: string): void {
    this.#bytes = bytes
    this.#text = text
    this.#index = this.#taken = this.#offset = 0
    this.#lf = this.#cr = -1
  }

  next(chomp: boolean): string | undefined {
    const text = this.#text
    const start = this.#index
    if (start >= text.length) return undefined
    if (this.#lf < start) this.#lf = find(text, '\n', start)
    if (this.#cr < start) this.#cr = find(text, '\r', start)
    const lf = this.#lf
    const end = this.#cr < lf ? this.#cr : lf
    this.#index = lf - end <= 1 && lf < text.length ? lf + 1 : end + 1
    this.#taken++
    return text.slice(start, chomp ? end : this.#index)
  }

  /** How many bytes the lines have that were not taken. */
  get remaining(): number {
    const bytes = this.#bytes
    if (this.empty || bytes.length === this.#text.length) return this.#text.length - this.#index
    let offset = this.#offset
    for (; this.#taken > 0; offset++) {
      if (bytes[offset] === LF || (bytes[offset] === CR && bytes[offset + 1] !== LF)) this.#taken--
    }
    return bytes.length - (this.#offset = offset)
  }

  /** Empties the batch, and returns those bytes. */
  unload(): Buffer {
    const rest = this.empty ? NOTHING : this.#bytes.subarray(-this.remaining)
    this.load(NOTHING, '')
    return rest
  }
}

function find(text: string, character: string, from: number): number {
  const index = text.indexOf(character, from)
  return index < 0 ? text.length : index
}

/** How many of the first `limit` bytes are whole lines. A CR at the very end may be half of a CRLF. */
export function wholeLines(bytes: Buffer, limit: number): number {
  const window = bytes.length > limit ? bytes.subarray(0, limit) : bytes
  return window.lastIndexOf(LF) + 1 || window.subarray(0, -1).lastIndexOf(CR) + 1
}
