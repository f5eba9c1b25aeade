import type { AnyRequest } from '../../transport.js'
import { DEFAULT_PART_SIZE } from '../defaults.js'
import type { Provider } from '../provider.js'

type PartLimits = Pick<Provider, 'maxParts' | 'needsEqualParts'>

// If the total size is unknown, the part size doubles after this many parts, so that 10,000 parts can hold 8 TB.
const PARTS_PER_DOUBLING = 1000
const BUFFER_GROWTH_FACTOR = 4

/** Splits written data into the parts of a multipart upload, and reuses their buffers. */
export class PartSplitter {
  readonly #initialPartSize: number
  readonly #partsGrow: boolean
  readonly #freeBuffers: Buffer[] = []
  #buffer: Buffer = Buffer.alloc(0)
  #bufferedBytes = 0
  #partCount = 0

  constructor({ options: { partSize }, size }: AnyRequest, { maxParts, needsEqualParts }: PartLimits) {
    this.#initialPartSize = partSize ?? Math.max(DEFAULT_PART_SIZE, Math.ceil((size ?? 0) / maxParts))
    this.#partsGrow = partSize === undefined && size === undefined && !needsEqualParts
  }

  /** Yields a full part only when more data follows it, so that an object of exactly one part needs only one request. */
  *add(chunk: Buffer): Generator<Buffer> {
    let offset = 0
    while (offset < chunk.length) {
      if (this.#bufferedBytes === this.partSize) yield this.takePart()
      this.#growBuffer(chunk.length - offset)
      const copied = chunk.copy(this.#buffer, this.#bufferedBytes, offset)
      this.#bufferedBytes += copied
      offset += copied
    }
  }

  /** Returns the buffered data as a part, even if it is not full. */
  takePart(): Buffer {
    const part = this.#buffer.subarray(0, this.#bufferedBytes)
    this.#buffer = Buffer.alloc(0)
    this.#bufferedBytes = 0
    this.#partCount++
    return part
  }

  /** Allows the memory of an uploaded part to be reused. */
  recycle(part: Buffer): void {
    this.#freeBuffers.push(part)
  }

  get partSize(): number {
    if (!this.#partsGrow) return this.#initialPartSize
    return this.#initialPartSize * 2 ** Math.floor(this.#partCount / PARTS_PER_DOUBLING)
  }

  /** The buffer for the first part starts small and grows on demand, because most objects are much smaller than a part. */
  #growBuffer(extraBytes: number): void {
    const partSize = this.partSize
    const needed = this.#bufferedBytes + extraBytes
    if (needed <= this.#buffer.length || this.#buffer.length === partSize) return
    const free = this.#freeBuffers.pop()
    const length = this.#partCount > 0 ? partSize : Math.min(partSize, BUFFER_GROWTH_FACTOR * needed)
    const larger = free?.length === partSize ? free : Buffer.allocUnsafe(length)
    this.#buffer.copy(larger, 0, 0, this.#bufferedBytes)
    this.#buffer = larger
  }
}
