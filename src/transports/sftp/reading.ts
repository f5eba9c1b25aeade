import { changedError, codeOf } from '../../errors.js'
import { truncatedError } from '../../network/errors.js'
import { handled, unlessAborted } from '../../system/promises.js'
import { fileError } from '../file/fs-helpers.js'
import type { AnyChannel, Extent } from '../transport.js'
import { isDirectory, MAX_BYTES_IN_FLIGHT, type SftpClient } from './client.js'
import type { Attributes } from './packets.js'
import { badResponseError } from './session.js'
import { SharedHandle } from './shared-handle.js'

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
  #handle: SharedHandle | undefined
  #hasAttributes = false
  /** The start of the first and of the latest chunk read. If a larger file still has both, it has only grown. */
  readonly #samples: { offset: number; bytes: Buffer }[] = []

  constructor(createClient: () => SftpClient, path: string) {
    this.#createClient = createClient
    this.#path = path
  }

  /** `end` is inclusive. A negative `start` counts from the end of the file. */
  async openChannel(
    start: number,
    end: number,
    signal: AbortSignal | undefined,
    parallel = false,
  ): Promise<AnyChannel> {
    if (!this.#handle || this.#handle.closed) {
      this.#handle = new SharedHandle(this.#createClient(), (handle) => this.#open(handle))
    }
    const handle = this.#handle
    const release = handle.ref()
    try {
      await unlessAborted(handle.ready, signal)
    } catch (error) {
      release()
      throw error
    }
    const { size } = this.attributes
    const offset = start < 0 ? Math.max(0, (size ?? 0) + start) : start
    // A size of 0 is not trusted, because the server may generate the content as it is read.
    const limit = Math.min(end + 1, size || Infinity)
    const read = this.#createReader(handle, offset, limit, parallel)
    const extent: Extent = {
      offset,
      size,
      readFrom: (from, range) => this.openChannel(from, range.end, range.signal, range.parallel),
    }
    return { extent, read, close: release, abort: release }
  }

  /** Returns a `read()` function that starts with one small request, and reads further ahead as more is consumed. */
  #createReader(
    handle: SharedHandle,
    start: number,
    limit: number,
    parallel: boolean,
  ): () => Promise<Buffer | null> {
    const { client } = handle
    const assertUnchanged = () =>
      client.withIdleTimeout(client.withRetries(() => this.#assertUnchanged(handle, parallel)))
    const pendingReads: PendingRead[] = []
    const startRead = (offset: number, length: number): PendingRead => ({
      offset,
      length,
      data: handled(client.withRetries(() => handle.read(offset, length))),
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
        await assertUnchanged()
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
      // A parallel read ends with its last byte, and does not ask for more.
      if (parallel && position + data.length >= limit) await assertUnchanged()
      this.#saveSample(position, data)
      position += data.length
      return data
    }
  }

  #saveSample(offset: number, data: Buffer): void {
    const index = this.#samples.length === 0 ? 0 : 1
    this.#samples[index] = { offset, bytes: Buffer.from(data.subarray(0, SAMPLE_SIZE)) }
  }

  async #open(handle: SharedHandle): Promise<void> {
    const { name } = handle.client
    try {
      await handle.open(this.#path)
    } catch (error) {
      const wasDeleted = this.#hasAttributes && codeOf(error) === 'ENOENT'
      throw wasDeleted ? changedError(name) : error
    }
    await this.#assertUnchanged(handle, false)
    if (isDirectory(this.attributes)) throw fileError('EISDIR', name)
  }

  /**
   * The first call records the attributes that later calls compare against. SFTP counts time in whole seconds, so
   * `alwaysCompares` checks the samples even if the attributes are the same.
   */
  async #assertUnchanged(handle: SharedHandle, alwaysCompares: boolean): Promise<void> {
    const comparing =
      alwaysCompares && this.attributes.size ? handled(this.#assertSamples(handle)) : undefined
    const current = await handle.stat()
    if (!this.#hasAttributes) this.attributes = current
    this.#hasAttributes = true
    const original = this.attributes
    if (current.size === original.size && (current.mtime === original.mtime || !current.size)) {
      return comparing
    }

    const hasGrown = (current.size ?? 0) > (original.size ?? 0)
    if (!hasGrown) throw changedError(handle.client.name)
    await (comparing ?? this.#assertSamples(handle))
  }

  async #assertSamples(handle: SharedHandle): Promise<void> {
    const comparisons = this.#samples.map(async ({ offset, bytes }) => {
      const currentBytes = await handle.read(offset, bytes.length)
      if (!currentBytes?.equals(bytes)) throw changedError(handle.client.name)
    })
    await Promise.all(comparisons)
  }
}
