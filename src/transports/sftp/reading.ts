import { changedError, codeOf } from '../../errors.js'
import { truncatedError } from '../../network/failures.js'
import { handled, ignore, unlessAborted } from '../../system/promises.js'
import { fileError } from '../file/calls.js'
import type { AnyChannel } from '../transport.js'
import { isDirectory, MAX_BYTES_IN_FLIGHT, type SftpClient } from './client.js'
import { ATTRIBUTE_FLAGS, CLOSE, FSTAT, OPEN, OPEN_FLAGS, READ, type Attributes } from './packets.js'
import { badResponseError } from './session.js'

const INITIAL_READ_AHEAD = 32 * 1024
// After a short read, later requests shrink to the same size, but not below this.
const MIN_REQUEST_SIZE = 4096
const SAMPLE_SIZE = 64

interface PendingRead {
  offset: number
  length: number
  data: Promise<Buffer | undefined>
}

/** A file on the server that can be read from any offset. Reading fails if the file changes, unless it only grows. */
export class SftpFile {
  attributes: Attributes = { size: undefined, mode: undefined, mtime: undefined }
  readonly #createClient: () => SftpClient
  readonly #path: string
  #client: SftpClient | undefined
  #handle: Buffer = Buffer.alloc(0)
  #openChannels = 0
  #hasAttributes = false
  /** The start of the first and of the latest chunk read. If a larger file still has both, it has only grown. */
  readonly #samples: { offset: number; bytes: Buffer }[] = []

  constructor(createClient: () => SftpClient, path: string) {
    this.#createClient = createClient
    this.#path = path
  }

  /** `end` is inclusive. A negative `start` counts from the end of the file. */
  async openChannel(start: number, end: number, signal: AbortSignal | undefined): Promise<AnyChannel> {
    this.#client ??= this.#createClient()
    const client = this.#client
    let released = false
    const release = () => {
      if (released) return
      released = true
      this.#release(client)
    }
    this.#openChannels++
    try {
      if (this.#openChannels === 1) {
        await client.logIn(signal)
        await client.withIdleTimeout(unlessAborted(this.#open(client), signal))
      }
    } catch (error) {
      release()
      throw error
    }
    client.onReconnect = () => this.#open(client)
    const { size } = this.attributes
    const offset = start < 0 ? Math.max(0, (size ?? 0) + start) : start
    // A size of 0 is not trusted, because the server may generate the content as it is read.
    const limit = Math.min(end + 1, size || Infinity)
    const read = this.#createReader(client, offset, limit)
    const extent = {
      offset,
      size,
      readFrom: (from: number, range: { end: number; signal: AbortSignal }) =>
        this.openChannel(from, range.end, range.signal),
    }
    return { extent, read, close: release, abort: release }
  }

  /** Returns a `read()` function that starts with one small request, and reads further ahead as more is consumed. */
  #createReader(client: SftpClient, start: number, limit: number): () => Promise<Buffer | null> {
    const pendingReads: PendingRead[] = []
    const startRead = (offset: number, length: number): PendingRead => ({
      offset,
      length,
      data: handled(client.withRetries(() => this.#readAt(client, offset, length))),
    })
    let position = start
    let requestedEnd = start
    let maxRequestSize = client.session.chunkSize

    return async () => {
      const bytesRead = position - start
      const readAhead = Math.min(Math.max(INITIAL_READ_AHEAD, 2 * bytesRead), MAX_BYTES_IN_FLIGHT)
      while (requestedEnd < limit && requestedEnd - position < readAhead) {
        const length = Math.min(maxRequestSize, readAhead, limit - requestedEnd)
        pendingReads.push(startRead(requestedEnd, length))
        requestedEnd += length
      }

      const request = pendingReads.shift()
      const data = request && (await client.withIdleTimeout(request.data))
      if (!request || !data?.length) {
        await client.withIdleTimeout(client.withRetries(() => this.#assertUnchanged(client)))
        const { size } = this.attributes
        if (position >= limit || limit === Infinity || !size) return null
        throw truncatedError(client.name, bytesRead, `the server reported a size of ${size}`)
      }
      if (data.length > request.length) {
        throw badResponseError(client.name, 'it contains more data than was requested')
      }
      if (data.length < request.length) {
        pendingReads.unshift(startRead(request.offset + data.length, request.length - data.length))
        maxRequestSize = Math.min(maxRequestSize, Math.max(data.length, MIN_REQUEST_SIZE))
      }
      this.#saveSample(position, data)
      position += data.length
      return data
    }
  }

  #readAt(client: SftpClient, offset: number, length: number): Promise<Buffer | undefined> {
    return client.request(READ, [this.#handle, BigInt(offset), length], (response) => response.readBytes())
  }

  #saveSample(offset: number, data: Buffer): void {
    const index = this.#samples.length === 0 ? 0 : 1
    this.#samples[index] = { offset, bytes: Buffer.from(data.subarray(0, SAMPLE_SIZE)) }
  }

  async #open(client: SftpClient): Promise<void> {
    const fields = [this.#path, OPEN_FLAGS.read, ATTRIBUTE_FLAGS.none]
    try {
      this.#handle = await client.requestValue(OPEN, fields, (response) => Buffer.from(response.readBytes()))
    } catch (error) {
      const wasDeleted = this.#hasAttributes && codeOf(error) === 'ENOENT'
      throw wasDeleted ? changedError(client.name) : error
    }
    await this.#assertUnchanged(client)
    if (isDirectory(this.attributes)) throw fileError('EISDIR', client.name)
  }

  /** The first call records the attributes that later calls compare against. */
  async #assertUnchanged(client: SftpClient): Promise<void> {
    const current = await client.requestValue(FSTAT, [this.#handle], (response) => response.readAttributes())
    if (!this.#hasAttributes) this.attributes = current
    this.#hasAttributes = true
    const original = this.attributes
    if (current.size === original.size && (current.mtime === original.mtime || !current.size)) return

    const hasGrown = (current.size ?? 0) > (original.size ?? 0)
    if (!hasGrown) throw changedError(client.name)
    for (const { offset, bytes } of this.#samples) {
      const currentBytes = await this.#readAt(client, offset, bytes.length)
      if (!currentBytes?.equals(bytes)) throw changedError(client.name)
    }
  }

  #release(client: SftpClient): void {
    this.#openChannels--
    if (this.#openChannels > 0) return
    if (this.#handle.length > 0) client.request(CLOSE, [this.#handle]).catch(ignore)
    this.#handle = Buffer.alloc(0)
    this.#client = undefined
    client.release()
  }
}
