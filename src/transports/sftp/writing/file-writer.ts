import { handled } from '../../../system/promises.js'
import { MAX_BYTES_IN_FLIGHT, type SftpClient } from '../client.js'
import type { RemoteHandle } from '../remote-handle.js'

/** How long an abort waits for the server. */
export const ABORT_TIMEOUT_MS = 5000

/** Writes to one open file on the server, with many requests in flight at once. */
export class FileWriter {
  /** It must be replaced after a reconnect. */
  handle: RemoteHandle
  position: number
  /** The end offset of the furthest write that the server has acknowledged. */
  acknowledgedEnd = 0
  readonly #client: SftpClient
  readonly #pendingWrites: { length: number; done: Promise<void> }[] = []
  #bytesInFlight = 0

  constructor(client: SftpClient, handle: RemoteHandle, position = 0) {
    this.#client = client
    this.handle = handle
    this.position = position
  }

  async write(chunk: Buffer): Promise<void> {
    const { chunkSize } = this.#client.session
    for (let start = 0; start < chunk.length; start += chunkSize) {
      // The bytes are copied, because they may have to be sent again after the caller has reused the chunk.
      const bytes = Buffer.from(chunk.subarray(start, start + chunkSize))
      this.#pendingWrites.push({ length: bytes.length, done: handled(this.#writeAt(this.position, bytes)) })
      this.position += bytes.length
      this.#bytesInFlight += bytes.length
      await this.drain(MAX_BYTES_IN_FLIGHT)
    }
  }

  /** Waits until at most `maxBytesInFlight` bytes are unacknowledged. */
  async drain(maxBytesInFlight = 0): Promise<void> {
    while (this.#bytesInFlight > maxBytesInFlight) {
      // A write stays in the queue until it has succeeded, so that every caller sees its failure.
      const oldest = this.#pendingWrites[0]
      if (!oldest) return
      await this.#client.withIdleTimeout(oldest.done)
      if (this.#pendingWrites[0] !== oldest) continue
      this.#pendingWrites.shift()
      this.#bytesInFlight -= oldest.length
    }
  }

  async #writeAt(offset: number, bytes: Buffer): Promise<void> {
    await this.#client.withRetries(() => this.handle.write(offset, bytes))
    this.acknowledgedEnd = Math.max(this.acknowledgedEnd, offset + bytes.length)
  }
}
