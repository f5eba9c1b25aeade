import type { OnReadOpts, Socket } from 'node:net'

const MIN_SIZE = 64 * 1024

/**
 * An `onread` option that makes a socket faster without changing how it is used. By default, Node allocates 64 KiB
 * for each read. These buffers grow up to `maxSize` while data arrives quickly, and recycled ones are reused.
 */
export class ReadBuffers implements OnReadOpts {
  readonly #getSocket: () => Socket
  readonly #maxSize: number
  readonly #pool: Buffer[] = []
  #current: Buffer = Buffer.allocUnsafe(MIN_SIZE)

  constructor(getSocket: () => Socket, maxSize = MIN_SIZE) {
    this.#getSocket = getSocket
    this.#maxSize = maxSize
  }

  readonly buffer = (): Buffer => this.#current

  readonly callback = (length: number): boolean => {
    const chunk = this.#current.subarray(0, length)
    // A read that fills less than half of the buffer is copied, so the buffer can be used again.
    if (length * 2 < this.#current.length) return this.#getSocket().push(Buffer.from(chunk))
    const nextSize = Math.min(this.#current.length * 2, this.#maxSize)
    this.#current = this.#pool.pop() ?? Buffer.allocUnsafe(nextSize)
    return this.#getSocket().push(chunk)
  }

  /** Returns a chunk's memory to the pool. The chunk must not be used afterward. */
  recycle(chunk: Buffer): void {
    if (chunk.buffer.byteLength === this.#maxSize) this.#pool.push(Buffer.from(chunk.buffer))
  }
}
