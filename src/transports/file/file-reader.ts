import { handled } from '../../system/promises.js'
import type { ChunkReuse } from '../transport.js'
import type { Descriptor } from './descriptor.js'

// The first read is small, so that a single gets() is cheap. Later reads are large, because each one goes through the
// thread pool, and they run ahead of the consumer. Buffers are reused,
// because touching new memory is slower than reading.
const SMALL_READ_SIZE = 64 * 1024
const LARGE_READ_SIZE = 512 * 1024
const MAX_READS_AHEAD = 2

interface PendingRead {
  buffer: Buffer
  bytesRead: Promise<number>
}

interface FileReaderOptions {
  /** The size of the file, if it is known. */
  size: number | undefined
  /** Where to start. Without it, reading starts at the descriptor's current position. */
  offset: number | undefined
  /** The offset of the last byte to read. */
  end: number
}

/** Reads a file descriptor sequentially, with read-ahead. */
export class FileReader implements ChunkReuse {
  readonly #descriptor: Descriptor
  readonly #fileSize: number | undefined
  readonly #isSeekable: boolean
  readonly #startOffset: number
  /** The offset after the last byte to read. */
  readonly #endOffset: number
  readonly #readsAhead: PendingRead[] = []
  readonly #freeBuffers: Buffer[] = []
  /** The offset of the next byte to return. */
  #position: number
  /** The offset of the next byte to request from the system. */
  #readAheadPosition: number
  #atEnd = false

  constructor(descriptor: Descriptor, { size, offset, end }: FileReaderOptions) {
    this.#descriptor = descriptor
    this.#fileSize = size
    this.#isSeekable = offset !== undefined
    this.#startOffset = offset ?? 0
    this.#endOffset = end + 1
    this.#position = this.#startOffset
    this.#readAheadPosition = this.#startOffset
  }

  async read(): Promise<Buffer | null> {
    if (this.#atEnd || this.#position >= this.#endOffset) return null
    const isFirstRead = this.#position === this.#startOffset
    const maxSize = isFirstRead ? SMALL_READ_SIZE : LARGE_READ_SIZE
    const { buffer, bytesRead } = this.#readsAhead.shift() ?? this.#startRead(maxSize)
    const length = await bytesRead
    this.#position += length
    if (length < buffer.length) {
      this.#atEnd = this.#position === this.#fileSize
      // After a short read, the reads that were started ahead have the wrong offsets.
      this.#readsAhead.length = 0
      this.#readAheadPosition = this.#position
    } else if (this.#isSeekable && !isFirstRead) {
      this.#readAhead()
    }
    if (length === 0) return null
    // A short chunk is copied, so that a caller who keeps it does not keep a large buffer alive.
    const chunk = buffer.subarray(0, length)
    return length * 2 < buffer.length ? Buffer.from(chunk) : chunk
  }

  recycle(chunk: Buffer): void {
    if (chunk.buffer.byteLength === LARGE_READ_SIZE) this.#freeBuffers.push(Buffer.from(chunk.buffer))
  }

  #readAhead(): void {
    const knownEnd = Math.min(this.#fileSize ?? 0, this.#endOffset)
    while (this.#readsAhead.length < MAX_READS_AHEAD && this.#readAheadPosition < knownEnd) {
      this.#readsAhead.push(this.#startRead(LARGE_READ_SIZE))
    }
  }

  #startRead(maxSize: number): PendingRead {
    const position = this.#readAheadPosition
    const bytesLeft = (this.#fileSize ?? 0) - position
    // Asking for one byte more than is left detects the end of the file without another read.
    const usefulSize = bytesLeft > 0 ? bytesLeft + 1 : SMALL_READ_SIZE
    const size = Math.min(maxSize, usefulSize, this.#endOffset - position)
    const reused = size === LARGE_READ_SIZE ? this.#freeBuffers.pop() : undefined
    const buffer = reused ?? Buffer.allocUnsafe(size)
    this.#readAheadPosition += size
    return { buffer, bytesRead: handled(this.#descriptor.read(buffer, this.#isSeekable ? position : null)) }
  }
}
