import { randomUUID } from 'node:crypto'
import { posix } from 'node:path'
import { OpenError } from '../../errors.js'
import { handled } from '../../system/promises.js'
import { MAX_BYTES_IN_FLIGHT, type SftpClient } from './client.js'
import { ATTRIBUTE_FLAGS, CLOSE, OPEN, OPEN_FLAGS, WRITE } from './packets.js'

/** How long an abort waits for the server. */
export const ABORT_TIMEOUT_MS = 5000

/** Writes to one open file on the server, with many requests in flight at once. */
export class FileWriter {
  handle: Buffer = Buffer.alloc(0)
  position = 0
  readonly #client: SftpClient
  readonly #pendingWrites: { length: number; done: Promise<void> }[] = []
  #bytesInFlight = 0
  /** The end offset of the furthest write that the server has acknowledged. */
  #acknowledgedEnd = 0

  constructor(client: SftpClient) {
    this.#client = client
  }

  async open(path: string, flags: number, mode: number | undefined): Promise<void> {
    const attributes = mode === undefined ? [ATTRIBUTE_FLAGS.none] : [ATTRIBUTE_FLAGS.permissions, mode]
    const fields = [path, OPEN_FLAGS.write | flags, ...attributes]
    this.handle = await this.#client.requestValue(OPEN, fields, (response) =>
      Buffer.from(response.readBytes()),
    )
  }

  /** Opens the file again after a reconnect. */
  async reopen(path: string): Promise<void> {
    await this.open(path, 0, undefined)
    // Some servers truncate every file that is opened for writing.
    const size = (await this.#client.stat(path))?.size ?? 0
    if (size >= this.#acknowledgedEnd) return
    throw new OpenError(
      'ERR_SFTP',
      `The upload of ${this.#client.name} was interrupted, and the server did not keep the data sent so far. Write the file again.`,
    )
  }

  async close(): Promise<void> {
    await this.drain()
    await this.#client.withIdleTimeout(this.#client.request(CLOSE, [this.handle]))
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
      const oldest = this.#pendingWrites.shift()
      if (!oldest) return
      await this.#client.withIdleTimeout(oldest.done)
      this.#bytesInFlight -= oldest.length
    }
  }

  async #writeAt(offset: number, bytes: Buffer): Promise<void> {
    const client = this.#client
    await client.withRetries(() => client.request(WRITE, [this.handle, BigInt(offset), bytes]))
    this.#acknowledgedEnd = Math.max(this.#acknowledgedEnd, offset + bytes.length)
  }
}

/** Returns a path for a hidden temporary file in the same directory as `path`. */
export function temporaryPathFor(path: string): string {
  const name = posix.basename(path)
  const directory = path.slice(0, -name.length)
  // A long name is shortened so that the result stays within the file name length limit.
  return `${directory}.${name.slice(0, 48)}.${randomUUID().slice(0, 13)}.tmp`
}
