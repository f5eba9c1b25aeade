import type { OnReadOpts, Socket } from 'node:net'

const SMALLEST = 64 * 1024

/**
 * The `onread` option for a socket that is to behave as usual, but faster. Node's own reads are 64 KiB of new
 * memory each. These grow up to `largest` while data comes fast, and use buffers again that are handed back.
 */
export class ReadBuffers implements OnReadOpts {
  readonly #socketOf: () => Socket
  readonly #largest: number
  readonly #spare: Buffer[] = []
  #current: Buffer = Buffer.allocUnsafe(SMALLEST)

  constructor(socketOf: () => Socket, largest = SMALLEST) {
    this.#socketOf = socketOf
    this.#largest = largest
  }

  readonly buffer = (): Buffer => this.#current

  readonly callback = (length: number): boolean => {
    const filled = this.#current.subarray(0, length)
    if (length * 2 < this.#current.length) return this.#socketOf().push(Buffer.from(filled))
    this.#current = this.#spare.pop() ?? Buffer.allocUnsafe(Math.min(this.#current.length * 2, this.#largest))
    return this.#socketOf().push(filled)
  }

  /** Takes back a chunk that nobody will look at again. */
  recycle(chunk: Buffer): void {
    if (chunk.buffer.byteLength === this.#largest) this.#spare.push(Buffer.from(chunk.buffer))
  }
}
