import { OpenError } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { ByteQueue, EMPTY } from '../../system/streams/byte-queue.js'
import type { RandomAccess } from '../archive.js'

// A longer jump starts a new range, so that the limit of the old one does not cause needless reading ahead.
const MAX_SKIP = 64 * 1024

/** Reads a seekable source by offset, so that many small reads in a row need only a few large ones. */
export class BufferedFile {
  readonly size: number
  readonly #file: RandomAccess
  #buffer: Buffer
  #bufferStart = 0
  /** The part of the range of the last seek that has not been read. */
  #unread = { start: 0, limit: 0 }
  #lastFill: Promise<unknown> = Promise.resolve()
  #isSeeking = false
  #isClosed = false

  /** `firstBytes` have been read from the file already. */
  constructor(file: RandomAccess, firstBytes = EMPTY) {
    this.size = file.size
    this.#file = file
    this.#buffer = firstBytes
  }

  /**
   * Returns at least `length` bytes from `offset`, or fewer at the end of the file. If the source has to be asked for
   * a new range, that range ends at `limit`.
   */
  async peek(offset: number, length: number, limit = offset + length): Promise<Buffer> {
    const buffered = this.#bufferedFrom(offset)
    if (buffered.length >= length) return buffered
    // The decompressor of a member that was closed early may still be waiting for a chunk.
    const filling = this.#lastFill.then(() => this.#fill(offset, length, limit))
    this.#lastFill = filling.catch(ignore)
    return filling
  }

  /** Like `peek`, but never returns more than `length` bytes. */
  async read(offset: number, length: number, limit?: number): Promise<Buffer> {
    return (await this.peek(offset, length, limit)).subarray(0, length)
  }

  /** A seek that is in progress is aborted, because it would leave a new connection open. */
  close(): Promise<void> {
    this.#isClosed = true
    return this.#isSeeking ? this.#file.abort(undefined) : this.#file.close()
  }

  abort(error: unknown): Promise<void> {
    this.#isClosed = true
    return this.#file.abort(error)
  }

  #bufferedFrom(offset: number): Buffer {
    return offset < this.#bufferStart ? EMPTY : this.#buffer.subarray(offset - this.#bufferStart)
  }

  async #fill(offset: number, length: number, limit: number): Promise<Buffer> {
    const bytes = new ByteQueue()
    bytes.push(this.#bufferedFrom(offset))
    const end = Math.min(offset + length, this.size)
    while (offset + bytes.length < end) {
      const chunk = await this.#readChunk(offset + bytes.length, Math.max(end, limit))
      if (!chunk) break
      bytes.push(chunk)
    }
    this.#buffer = bytes.take()
    this.#bufferStart = offset
    return this.#buffer
  }

  async #readChunk(start: number, limit: number): Promise<Buffer | null> {
    const gap = start - this.#unread.start
    const isRequested = gap >= 0 && gap <= MAX_SKIP && start < this.#unread.limit
    const range = { start, limit: isRequested ? this.#unread.limit : Math.min(limit, this.size) }
    const mustSeek = !isRequested || gap > 0
    // After a failure, the position of the source is unknown.
    this.#unread = { start: 0, limit: 0 }
    if (mustSeek) await this.#seek(start, range.limit)
    this.#throwIfClosed()
    const chunk = await this.#file.read()
    this.#unread = { start: start + (chunk?.length ?? 0), limit: range.limit }
    return chunk
  }

  async #seek(start: number, limit: number): Promise<void> {
    this.#throwIfClosed()
    this.#isSeeking = true
    try {
      await this.#file.seek(start, limit)
    } finally {
      this.#isSeeking = false
    }
  }

  /** The source would open again for a read that comes after `close()`. */
  #throwIfClosed(): void {
    if (this.#isClosed) throw new OpenError('ERR_CLOSED', 'Cannot read the zip archive: it has been closed.')
  }
}
