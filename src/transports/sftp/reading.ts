import { changedError, codeOf, OpenError } from '../../errors.js'
import { handled, unlessAborted } from '../../system/promises.js'
import { fileError } from '../file/fs-helpers.js'
import type { AnyChannel, Extent } from '../transport.js'
import type { SftpClient } from './client.js'
import { explainOpenError, leadsToKernelFile, typeOf } from './lookup.js'
import type { Attributes } from './packets.js'
import { ReadAhead } from './read-ahead.js'
import { attempt } from './responses.js'
import { SharedHandle } from './shared-handle.js'

const SAMPLE_SIZE = 64

interface ReadRange {
  offset: number
  /** The offset after the last byte that is wanted. */
  limit: number
  /** Whether the range is meant to go on to the real end of the file, whatever its size is said to be. */
  isOpenEnded: boolean
  parallel: boolean
}

/** A file on the server that can be read from any offset. Reading fails if the file changes, unless it only grows. */
export class SftpFile {
  /** The attributes from when the file was first opened, if the server tells them. */
  attributes: Attributes | undefined
  readonly #createClient: () => SftpClient
  readonly #path: string
  #handle: SharedHandle | undefined
  #wasOpened = false
  /** Whether the server produces the content as it is read, so that the size means nothing. */
  #isGenerated = false
  /** The start of the first and of the latest chunk read. If a larger file still has both, it has only grown. */
  readonly #samples: { offset: number; bytes: Buffer }[] = []

  constructor(createClient: () => SftpClient, path: string) {
    this.#createClient = createClient
    this.#path = path
  }

  get #size(): number | undefined {
    return this.#isGenerated ? undefined : this.attributes?.size
  }

  /** `end` is inclusive. A negative `start` counts from the end of the file. */
  async openChannel(
    start: number,
    end: number,
    signal: AbortSignal | undefined,
    parallel = false,
  ): Promise<AnyChannel> {
    if (!this.#handle || this.#handle.closed) {
      this.#handle = new SharedHandle(this.#createClient(), (handle, isResuming) =>
        this.#open(handle, isResuming),
      )
    }
    const handle = this.#handle
    const release = handle.ref()
    try {
      await unlessAborted(handle.ready, signal)
    } catch (error) {
      release()
      throw error
    }
    const size = this.#size
    const offset = start < 0 ? Math.max(0, (size ?? 0) + start) : start
    // Without a size, the last bytes can only be found by reading all of them.
    const limit = start < 0 && size === undefined ? Infinity : end + 1
    const isOpenEnded = start >= 0 && limit > (size ?? 0)
    const read = this.#createReader(handle, { offset, limit, isOpenEnded, parallel })
    const extent: Extent = {
      offset,
      size,
      readFrom: (from, range) => this.openChannel(from, range.end, range.signal, range.parallel),
    }
    return { extent, read, close: release, abort: release }
  }

  #createReader(handle: SharedHandle, range: ReadRange): () => Promise<Buffer | null> {
    const { client } = handle
    const { parallel } = range
    const run = <Value>(operation: () => Promise<Value>) =>
      client.withIdleTimeout(client.withRetries(operation))
    const reader = new ReadAhead(handle, range.offset, this.#isGenerated)
    let size = this.#size

    /** Checks the file at the end of the range. Resolves to `true` if there is more to read after all. */
    const finish = async (): Promise<boolean> => {
      const isAtSize = Boolean(size) && reader.position >= (size as number)
      const [hasMore] = await Promise.all([
        isAtSize && run(() => this.#continuesPastSize(handle)),
        run(() => this.#assertUnchanged(handle, parallel && Boolean(size))),
      ])
      if (size !== undefined && reader.position < Math.min(range.limit, size)) {
        throw endedEarlyError(client.name, reader.position, size)
      }
      if (!hasMore) return false
      if (!range.isOpenEnded) throw sizeTooSmallError(client.name, size as number)
      size = undefined
      return true
    }

    const read = async (): Promise<Buffer | null> => {
      const offset = reader.position
      const limit = Math.min(range.limit, size ?? Infinity)
      const data = await reader.read(limit)
      if (!data) return (await finish()) ? read() : null
      // A parallel read ends with its last byte, and does not ask for more.
      if (parallel && reader.position >= limit) await finish()
      this.#saveSample(offset, data)
      return data
    }
    return read
  }

  /** Whether there is data beyond the size that the server reports, and not because the file has grown. */
  async #continuesPastSize(handle: SharedHandle): Promise<boolean> {
    const size = this.#size as number
    const { value: data } = await attempt(handle.read(size, 1))
    return data !== undefined && (await handle.stat())?.size === size
  }

  #saveSample(offset: number, data: Buffer): void {
    const index = this.#samples.length === 0 ? 0 : 1
    this.#samples[index] = { offset, bytes: Buffer.from(data.subarray(0, SAMPLE_SIZE)) }
  }

  async #open(handle: SharedHandle, isResuming: boolean): Promise<void> {
    const { client } = handle
    try {
      await handle.open(this.#path)
    } catch (error) {
      const wasDeleted = this.#wasOpened && codeOf(error) === 'ENOENT'
      throw wasDeleted ? changedError(client.name) : await explainOpenError(client, this.#path, error)
    }
    // A generated file may differ each time that it is opened, which is fine unless a read is being resumed.
    if (this.#wasOpened) return this.#assertUnchanged(handle, isResuming || !this.#isGenerated)

    const attributes = await handle.stat()
    const type = typeOf(attributes ?? 'unknown')
    if (type === 'directory') throw fileError('EISDIR', client.name)
    const isSpecial =
      type === 'fifo' ||
      type === 'other' ||
      (await leadsToKernelFile(client, this.#path, attributes ?? 'unknown'))
    this.#isGenerated = isSpecial || (attributes?.size === 0 && (await handle.read(0, 1)) !== undefined)
    this.attributes = attributes
    this.#wasOpened = true
  }

  /** SFTP counts time in whole seconds, so `alwaysCompares` checks the samples even if the attributes are the same. */
  async #assertUnchanged(handle: SharedHandle, alwaysCompares: boolean): Promise<void> {
    const comparing = alwaysCompares ? handled(this.#assertSamples(handle)) : undefined
    const original = this.attributes
    const current = original && (await handle.stat())
    if (!original || !current) return comparing
    if (current.size === original.size && (current.mtime === original.mtime || current.size === 0)) {
      return comparing
    }

    // Without sizes, a later time may also mean that the file has grown.
    const mayHaveGrown = (current.size ?? Infinity) > (original.size ?? 0)
    if (!mayHaveGrown) throw changedError(handle.client.name)
    await (comparing ?? this.#assertSamples(handle))
  }

  async #assertSamples(handle: SharedHandle): Promise<void> {
    const comparisons = this.#samples.map(async ({ offset, bytes }) => {
      // The server may send fewer bytes than were asked for.
      for (let index = 0; index < bytes.length;) {
        const data = await handle.read(offset + index, bytes.length - index)
        if (!data?.equals(bytes.subarray(index, index + data.length))) throw changedError(handle.client.name)
        index += data.length
      }
    })
    await Promise.all(comparisons)
  }
}

function endedEarlyError(name: string, position: number, size: number): OpenError {
  return new OpenError(
    'ERR_TRUNCATED',
    `${name} ended after ${position} bytes, but the server reports a size of ${size}. Either the server failed to read the rest, or that size is wrong.`,
  )
}

function sizeTooSmallError(name: string, size: number): OpenError {
  return new OpenError(
    'ERR_NOT_SEEKABLE',
    `Cannot find the end of ${name}: it is longer than the size of ${size} that the server reports. Copy it to a file first.`,
  )
}
