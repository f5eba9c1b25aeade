import yauzl from 'yauzl'
import { toError } from '../../errors.js'
import { ByteQueue } from '../../system/streams/byte-queue.js'
import type { RandomAccess } from '../archive.js'

/** Buffers a seekable source for yauzl, so that its many small reads need only a few large ones. */
export class ZipReader extends yauzl.RandomAccessReader {
  /** Set if reading the source failed, as opposed to the archive being invalid. */
  sourceError: Error | undefined
  readonly #file: RandomAccess
  #buffer: Buffer = Buffer.alloc(0)
  /** The position of `#buffer` in the file, or -1 before the first read. */
  #bufferStart = -1

  constructor(file: RandomAccess) {
    super()
    this.#file = file
  }

  get size(): number {
    return this.#file.size
  }

  override read(
    target: Buffer,
    offset: number,
    length: number,
    position: number,
    callback: (error: Error | null, bytesRead?: number) => void,
  ): void {
    this.#fillBuffer(position, length).then(
      () => {
        const start = position - this.#bufferStart
        const bytesRead = this.#buffer.copy(target, offset, start, start + length)
        callback(null, bytesRead)
      },
      (error) => {
        this.sourceError = toError(error)
        callback(this.sourceError)
      },
    )
  }

  get #bufferEnd(): number {
    return this.#bufferStart + this.#buffer.length
  }

  async #fillBuffer(position: number, length: number): Promise<void> {
    if (this.#bufferStart < 0 || position < this.#bufferStart || position > this.#bufferEnd) {
      await this.#file.seek(position, Infinity)
      this.#buffer = Buffer.alloc(0)
      this.#bufferStart = position
    }
    if (this.#bufferEnd >= position + length) return
    const bytes = new ByteQueue()
    bytes.push(this.#buffer.subarray(position - this.#bufferStart))
    for (let chunk; bytes.length < length && (chunk = await this.#file.read());) bytes.push(chunk)
    this.#buffer = bytes.take()
    this.#bufferStart = position
  }
}
