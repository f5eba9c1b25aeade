import { Queue } from '../queue.js'

export const EMPTY: Buffer = Buffer.alloc(0)

/** A sequence of bytes, stored as the chunks that it arrived in. */
export class ByteQueue {
  length = 0
  readonly #chunks = new Queue<Buffer>()

  /** The first chunk, which stays in the queue. It is empty only if the queue is. */
  get firstChunk(): Buffer {
    return this.#chunks.first ?? EMPTY
  }

  push(bytes: Buffer): void {
    if (bytes.length === 0) return
    this.#chunks.push(bytes)
    this.length += bytes.length
  }

  /** Puts bytes back at the front. */
  unread(bytes: Buffer): void {
    if (bytes.length === 0) return
    this.#chunks.unshift(bytes)
    this.length += bytes.length
  }

  /** Returns up to `count` bytes without removing them. They are only copied if they span several chunks. */
  peek(count: number): Buffer {
    const { firstChunk } = this
    const length = Math.min(count, this.length)
    if (length === firstChunk.length) return firstChunk
    if (length < firstChunk.length) return firstChunk.subarray(0, length)
    const bytes = Buffer.allocUnsafe(length)
    let copied = 0
    for (const chunk of this.#chunks) {
      copied += chunk.copy(bytes, copied)
      if (copied === length) break
    }
    return bytes
  }

  /** Removes and returns up to `count` bytes. */
  take(count = this.length): Buffer {
    const bytes = this.peek(count)
    this.skip(bytes.length)
    return bytes
  }

  /** Removes up to `count` bytes. */
  skip(count: number): void {
    while (count > 0 && this.length > 0) {
      const chunk = this.#chunks.shift() as Buffer
      this.length -= chunk.length
      if (chunk.length > count) this.unread(chunk.subarray(count))
      count -= chunk.length
    }
  }
}
