import { handled } from '../../system/promises.js'
import type { ChunkReuse } from '../transport.js'
import type { Descriptor } from './descriptor.js'

// The first read is small, so that one gets() is cheap. Later ones are large, as each is a trip to the thread
// pool, and run ahead of the reader. Touching new memory costs more than reading, so buffers are used again.
const FIRST_READ = 64 * 1024
const LATER_READ = 512 * 1024
const READS_AT_ONCE = 2

interface Read {
  buffer: Buffer
  length: Promise<number>
}

/** Reads a descriptor in order: from `offset`, or with none from wherever it stands. */
export class FileReader implements ChunkReuse {
  readonly #offset: number
  readonly #descriptor: Descriptor
  readonly #fileSize: number | undefined
  readonly #seeks: boolean
  readonly #limit: number
  readonly #reads: Read[] = []
  readonly #spare: Buffer[] = []
  #position: number
  #askedUpTo: number
  #atEnd = false

  constructor(
    descriptor: Descriptor,
    { size, offset, end }: Record<'size' | 'offset', number | undefined> & { end: number },
  ) {
    this.#descriptor = descriptor
    this.#fileSize = size
    this.#seeks = offset !== undefined
    this.#limit = end + 1
    this.#offset = this.#position = this.#askedUpTo = offset ?? 0
  }

  async read(): Promise<Buffer | null> {
    if (this.#atEnd || this.#position >= this.#limit) return null
    const first = this.#position === this.#offset
    const { buffer, length: reading } = this.#reads.shift() ?? this.#startRead(first)
    const length = await reading
    this.#position += length
    if (length < buffer.length) {
      this.#atEnd = this.#position === this.#fileSize
      // The reads after a short one began at the wrong place.
      this.#reads.length = 0
      this.#askedUpTo = this.#position
    }
    const known = this.#seeks && !first ? Math.min(this.#fileSize ?? 0, this.#limit) : 0
    while (length === buffer.length && this.#reads.length < READS_AT_ONCE && this.#askedUpTo < known) {
      this.#reads.push(this.#startRead(false))
    }
    if (length === 0) return null
    // A short chunk that the caller keeps must not hold on to a large buffer.
    return length * 2 < buffer.length ? Buffer.from(buffer.subarray(0, length)) : buffer.subarray(0, length)
  }

  recycle(chunk: Buffer): void {
    if (chunk.buffer.byteLength === LATER_READ) this.#spare.push(Buffer.from(chunk.buffer))
  }

  #startRead(first: boolean): Read {
    const position = this.#askedUpTo
    // One byte more than is expected shows the end without another read.
    const expected = position < (this.#fileSize ?? 0) ? (this.#fileSize as number) - position + 1 : FIRST_READ
    const size = Math.min(first ? FIRST_READ : LATER_READ, expected, this.#limit - position)
    const buffer = (size === LATER_READ ? this.#spare.pop() : undefined) ?? Buffer.allocUnsafe(size)
    this.#askedUpTo += size
    return { buffer, length: handled(this.#descriptor.read(buffer, this.#seeks ? position : null)) }
  }
}
