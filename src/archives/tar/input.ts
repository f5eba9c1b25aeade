import { EMPTY } from '../../system/streams/byte-queue.js'
import type { Source } from '../../system/streams/source.js'
import { invalidArchiveError, type Archive, type RandomAccess } from '../archive.js'

// In a seekable archive, a gap of at least this size is skipped by seeking instead of by reading.
const MIN_GAP_TO_SEEK = 256 * 1024

/** Where some bytes are in the decompressed archive. */
export interface Span {
  start: number
  size: number
}

/** Reads a tar archive by offset. Unless the archive is seekable, the offsets must not decrease. */
export class TarInput {
  readonly name: string
  readonly #source: Source
  readonly #file: RandomAccess | undefined
  #chunk = EMPTY
  /** The offset after `#chunk`, where the source continues. */
  #chunkEnd = 0
  #failure: { error: unknown } | undefined

  constructor({ name, source, randomAccess }: Pick<Archive, 'name' | 'source' | 'randomAccess'>) {
    this.name = name
    this.#source = randomAccess ?? source
    this.#file = randomAccess
    // The first bytes of a seekable archive have been read to recognize it, so the first read has to seek.
    if (randomAccess) this.#chunkEnd = Infinity
  }

  /** Returns these bytes if that needs no waiting. */
  buffered(offset: number, count: number): Buffer | undefined {
    const index = offset - (this.#chunkEnd - this.#chunk.length)
    const isBuffered = index >= 0 && index + count <= this.#chunk.length
    return isBuffered ? this.#chunk.subarray(index, index + count) : undefined
  }

  /** Returns `count` bytes, or fewer at the end. Throws if the archive ends before `offset`. */
  async upTo(offset: number, count: number): Promise<Buffer> {
    const parts = [await this.#restOfChunkAt(offset)]
    while (this.#chunkEnd < offset + count && (await this.#readChunk())) parts.push(this.#chunk)
    this.#chunk = parts.length > 1 ? Buffer.concat(parts) : (parts[0] as Buffer)
    return this.#chunk.subarray(0, count)
  }

  async exactly(offset: number, count: number): Promise<Buffer> {
    const bytes = this.buffered(offset, count) ?? (await this.upTo(offset, count))
    return bytes.length === count ? bytes : this.throwTruncated()
  }

  /** Returns a function that reads a span chunk by chunk. */
  reader({ start, size }: Span): Source['read'] {
    const end = start + size
    let offset = start
    return async () => {
      if (offset === end) return null
      const bytes = this.buffered(offset, end - offset) ?? (await this.#someAt(offset, end - offset))
      offset += bytes.length
      // The caller may keep or change the result, so it must not share a chunk that is still in use.
      if (offset < this.#chunkEnd) return Buffer.from(bytes)
      this.#chunk = EMPTY
      return bytes
    }
  }

  /** Reads a sequential source to its end, where a compressed one has its checksum. */
  async drain(): Promise<void> {
    if (!this.#file) while (await this.#readChunk());
  }

  async throwTruncated(): Promise<never> {
    // A source may report its failure only on close, as a command does with its exit code.
    await this.#source.close()
    throw invalidArchiveError(this.name, 'tar', 'truncated', new Error('unexpected end of data'))
  }

  corruptError(problem: string, offset: number): Error {
    return invalidArchiveError(this.name, 'tar', 'corrupt', new Error(`${problem} at byte ${offset}`))
  }

  async #someAt(offset: number, maxCount: number): Promise<Buffer> {
    const bytes = await this.#restOfChunkAt(offset)
    return bytes.length > 0 ? bytes.subarray(0, maxCount) : this.throwTruncated()
  }

  /** The result is empty only if the archive ends at `offset`. */
  async #restOfChunkAt(offset: number): Promise<Buffer> {
    const isBehind = offset < this.#chunkEnd - this.#chunk.length
    const isFarAhead = offset - this.#chunkEnd >= MIN_GAP_TO_SEEK && !this.#file?.ignoresRanges?.()
    if (this.#file && (isBehind || isFarAhead)) {
      if (offset > this.#file.size) return this.throwTruncated()
      // A seek to the very end would be an empty range, so this seeks to the last byte at most.
      const start = Math.max(0, Math.min(offset, this.#file.size - 1))
      await this.#file.seek(start, Infinity)
      this.#chunk = EMPTY
      this.#chunkEnd = start
    }
    while (this.#chunkEnd <= offset && (await this.#readChunk()));
    if (this.#chunkEnd < offset) return this.throwTruncated()
    return this.#chunk.subarray(this.#chunk.length - (this.#chunkEnd - offset))
  }

  /** Returns `false` at the end. A failure is repeated, because a source may look complete after it. */
  async #readChunk(): Promise<boolean> {
    if (this.#failure) throw this.#failure.error
    try {
      const chunk = await this.#source.read()
      if (!chunk) return false
      this.#chunk = chunk
      this.#chunkEnd += chunk.length
      return true
    } catch (error) {
      this.#failure = { error }
      throw error
    }
  }
}
