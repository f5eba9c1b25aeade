import { handled } from '../../system/promises.js'
import { MAX_BYTES_IN_FLIGHT } from './client.js'
import type { SharedHandle } from './shared-handle.js'

const INITIAL_READ_AHEAD = 32 * 1024
// After a short read, later requests shrink to the same size, but not below this.
const MIN_REQUEST_SIZE = 4096

interface PendingRead {
  length: number
  data: Promise<Buffer | undefined>
}

/** Reads a file in order. It starts with one small request, and reads further ahead as more is consumed. */
export class ReadAhead {
  position: number
  readonly #handle: SharedHandle
  readonly #start: number
  readonly #isGenerated: boolean
  readonly #pendingReads: PendingRead[] = []
  #requestedEnd: number
  #maxRequestSize: number
  #mayReadAhead = true

  /** `isGenerated` means that the server produces the content as it is read. */
  constructor(handle: SharedHandle, start: number, isGenerated: boolean) {
    this.position = start
    this.#handle = handle
    this.#start = start
    this.#isGenerated = isGenerated
    this.#requestedEnd = start
    this.#maxRequestSize = handle.client.session.chunkSize
  }

  /** Resolves to the next chunk, or to `undefined` at the offset `limit` or at the end of the file. */
  async read(limit: number): Promise<Buffer | undefined> {
    this.#requestMore(limit)
    const request = this.#pendingReads.shift()
    const data = request && (await this.#handle.client.withIdleTimeout(request.data))
    if (!request || !data) return undefined
    this.position += data.length
    const missing = request.length - data.length
    if (missing > 0 && this.#isGenerated) {
      // A read at any other offset makes the kernel generate the file again from its start.
      this.#mayReadAhead = false
      this.#pendingReads.length = 0
    } else if (missing > 0) {
      this.#pendingReads.unshift(this.#startRead(this.position, missing))
      this.#maxRequestSize = Math.min(this.#maxRequestSize, Math.max(data.length, MIN_REQUEST_SIZE))
    }
    return data
  }

  #requestMore(limit: number): void {
    if (!this.#mayReadAhead) {
      const length = Math.min(this.#maxRequestSize, limit - this.position)
      if (length > 0) this.#pendingReads.push(this.#startRead(this.position, length))
      return
    }
    const bytesRead = this.position - this.#start
    const readAhead = Math.min(Math.max(INITIAL_READ_AHEAD, 2 * bytesRead), MAX_BYTES_IN_FLIGHT)
    while (this.#requestedEnd < limit && this.#requestedEnd - this.position < readAhead) {
      const length = Math.min(this.#maxRequestSize, readAhead, limit - this.#requestedEnd)
      this.#pendingReads.push(this.#startRead(this.#requestedEnd, length))
      this.#requestedEnd += length
    }
  }

  #startRead(offset: number, length: number): PendingRead {
    const handle = this.#handle
    return { length, data: handled(handle.client.withRetries(() => handle.read(offset, length))) }
  }
}
