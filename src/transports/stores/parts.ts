import type { AnyRequest } from '../transport.js'
import { PART_SIZE } from './metadata.js'

// With no size known, parts double after so many, which lets 10,000 of them hold 8 TB.
const GROW_EVERY = 1000

/** Cuts what is written into parts, in memory that is used again. */
export class PartCutter {
  readonly #size: number
  readonly #grows: boolean
  readonly #spare: Buffer[] = []
  #buffer: Buffer = Buffer.alloc(0)
  #filled = 0
  #cut = 0

  constructor({ options: { partSize }, size }: AnyRequest, mostParts: number) {
    this.#size = partSize ?? Math.max(PART_SIZE, Math.ceil((size ?? 0) / mostParts))
    this.#grows = partSize === undefined && size === undefined
  }

  /** Gives each part once a byte follows it, so that an object of just one part takes one request. */
  *add(chunk: Buffer): Generator<Buffer> {
    for (let offset = 0; offset < chunk.length;) {
      if (this.#filled === this.#partSize) yield this.takeRest()
      this.#makeRoom(chunk.length - offset)
      const copied = chunk.copy(this.#buffer, this.#filled, offset)
      this.#filled += copied
      offset += copied
    }
  }

  takeRest(): Buffer {
    const part = this.#buffer.subarray(0, this.#filled)
    this.#buffer = Buffer.alloc(0)
    this.#filled = 0
    this.#cut++
    return part
  }

  /** Takes back a part that has been sent. */
  recycle(part: Buffer): void {
    this.#spare.push(part)
  }

  get #partSize(): number {
    return this.#size * (this.#grows ? 2 ** Math.floor(this.#cut / GROW_EVERY) : 1)
  }

  /** The first part starts small, as most objects are. */
  #makeRoom(wanted: number): void {
    const size = this.#partSize
    if (this.#filled + wanted <= this.#buffer.length || this.#buffer.length === size) return
    const spare = this.#spare.pop()
    const length = this.#cut > 0 ? size : Math.min(size, 4 * (this.#filled + wanted))
    const larger = spare?.length === size ? spare : Buffer.allocUnsafe(length)
    this.#buffer.copy(larger, 0, 0, this.#filled)
    this.#buffer = larger
  }
}
