import { changedError } from '../../../errors.js'
import type { UrlMetadata } from '../../../network/url-metadata.js'
import { handled, ignore, unlessAborted } from '../../../system/promises.js'
import type { Source } from '../../../system/streams/source.js'
import { FirstBytes } from '../../../text/detection/first-bytes.js'
import type { AnyChannel, Extent, ReadFromRequest } from '../../../transports/transport.js'
import { ChannelCloser, type Opened } from '../../opened.js'
import { ChannelReader, type Range } from './channel-reader.js'
import { ParallelReads } from './parallel-reads.js'

/**
 * The stored bytes of a source, read by offset and always at one version. Ranges, seeks, shards and archives are all
 * built on `read`. It keeps one channel open, and replaces it when it cannot reach the offset that is asked for.
 */
export class Resource {
  readonly firstBytes: FirstBytes
  /** Called with the length of each chunk that `read` returns. */
  onRead: (length: number) => void = ignore
  /** The size of a source that did not announce it, once it has been read to its end. */
  measuredSize: number | undefined
  readonly #opened: Opened
  #current: ChannelReader
  #reopening: AbortController | undefined
  #parallelReads: ParallelReads | undefined
  #interruptRead: (reason: unknown) => void = ignore
  #stopped: { reason: unknown } | undefined

  constructor(opened: Opened) {
    const { channel, closer } = opened
    this.#opened = opened
    this.#current = new ChannelReader(channel, closer, requestedRange(opened), channel.extent?.offset ?? 0)
    this.firstBytes = new FirstBytes(channel.textForm?.opening)
  }

  get size(): number | undefined {
    return this.#current.channel.extent?.size ?? this.#opened.channel.extent?.size ?? this.measuredSize
  }

  get seekable(): boolean {
    return this.#opened.channel.extent?.readFrom !== undefined
  }

  /** Whether the open channel shows that each seek would cost another download from the start. */
  get ignoresRanges(): boolean {
    return this.#current.ignoresRanges
  }

  /** Whether a range can be read without opening another channel. */
  reaches(start: number, limit: number): boolean {
    return !this.seekable || (!this.#reopening && this.#current.reaches(start, limit))
  }

  /** Makes sure that the open channel can read this range. */
  async prepare(start: number, limit: number): Promise<void> {
    if (start >= limit || this.reaches(start, limit)) return
    await this.#reopen({ start, limit })
    this.#reopening = undefined
  }

  /** Returns the first chunk of a range, or `null` at the end. It cancels an earlier call that is still pending. */
  async read(start: number, limit: number): Promise<Buffer | null> {
    if (start >= limit) return null
    if (!this.reaches(start, limit)) {
      const signal = await this.#reopen({ start, limit })
      signal.throwIfAborted()
      this.#reopening = undefined
    }
    this.#throwIfStopped()
    // A channel that has been aborted may never answer, and the caller may have a temporary file to close.
    const chunk = await new Promise<Buffer | null>((resolve, reject) => {
      this.#interruptRead = reject
      this.#current.read(start, limit, this.firstBytes).then(resolve, reject)
    })
    if (chunk) this.onRead(chunk.length)
    return chunk
  }

  /** Reads a whole range through a channel of its own, so it can run at the same time as any other read. */
  async readAt(start: number, limit: number, { optional = false } = {}): Promise<Buffer> {
    this.#throwIfStopped()
    this.#parallelReads ??= new ParallelReads(this.firstBytes, this.#opened.options.signal)
    const range = { start, limit }
    return this.#parallelReads.read(range, (signal) =>
      this.#connect(range, { signal, parallel: true, optional }),
    )
  }

  /** Like `readAt`, for bytes that only help to decode others. It returns `undefined` rather than fail or disturb. */
  async tryReadAt(start: number, limit: number): Promise<Buffer | undefined> {
    return this.seekable ? this.readAt(start, limit, { optional: true }).catch(() => undefined) : undefined
  }

  /** Like `readAt`, but streams the range. The caller has to close the result. */
  streamAt({ start, limit }: Range): Source {
    const closed = new AbortController()
    const { signal } = closed
    const connecting = handled(this.#connect({ start, limit }, { signal, parallel: true }))
    let position = start
    const read = async () => {
      const chunk = position < limit ? await (await connecting).read(position, limit, this.firstBytes) : null
      position += chunk?.length ?? 0
      return chunk
    }
    const close = async () => {
      closed.abort()
      await connecting.then((reader) => reader.closer.abort(undefined), ignore)
    }
    return { read: () => unlessAborted(read(), signal), close, abort: close }
  }

  /** The first `count` bytes, or as many of them as can be read. */
  async readStart(count: number): Promise<Buffer> {
    const limit = Math.min(count, this.size ?? Infinity)
    const { bytes } = this.firstBytes
    return bytes.length >= limit ? bytes : ((await this.tryReadAt(0, limit)) ?? bytes)
  }

  recycle(chunk: Buffer): void {
    this.#current.channel.takesBack?.recycle?.(chunk)
  }

  /** Closes the open channel. A later read opens another one. */
  close(): Promise<void> {
    return this.#current.closer.close()
  }

  async abort(reason: unknown): Promise<void> {
    await Promise.all([this.stop(reason), this.#current.closer.abort(reason)])
  }

  /** Cancels all reads and any channel that is still opening, and refuses to open more. */
  stop(reason: unknown): Promise<void> | undefined {
    this.#stopped ??= { reason }
    this.#interruptRead(reason)
    this.#reopening?.abort(reason)
    return this.#parallelReads?.abort(reason)
  }

  #throwIfStopped(): void {
    if (this.#stopped) throw this.#stopped.reason
  }

  /** Replaces the open channel. The signal that it returns is aborted if a later call has taken over. */
  async #reopen(range: Range): Promise<AbortSignal> {
    this.#reopening?.abort()
    this.#reopening = new AbortController()
    const { signal } = this.#reopening
    if (!this.firstBytes.full) {
      await unlessAborted(this.#current.readFirstBytes(this.firstBytes).catch(ignore), signal)
    }
    const next = await this.#connect(range, { signal })
    const previous = this.#current
    this.#current = next
    // A channel that arrives after `stop()` would never be closed.
    if (this.#stopped) await next.closer.abort(undefined)
    // This comes last, because a file stays open for as long as any of its channels is.
    await previous.closer.close()
    return signal
  }

  /** Opens another channel on the same version of the source. */
  async #connect(range: Range, request: Omit<ReadFromRequest, 'end'>): Promise<ChannelReader> {
    this.#throwIfStopped()
    const { signal } = request
    const first = this.#opened.channel.extent as Extent
    const channel = (await first.readFrom?.(range.start, { ...request, end: range.limit - 1 })) as AnyChannel
    const closer = new ChannelCloser(channel)
    const { version = first.version, offset = range.start } = channel.extent ?? {}
    const hasChanged = first.version !== undefined && version !== first.version
    if (!signal.aborted && !hasChanged) return new ChannelReader(channel, closer, range, offset)
    await closer.abort(undefined)
    signal.throwIfAborted()
    throw changedError(this.#opened.description.name)
  }
}

/** The range that the options `start` and `end` select. Its start is negative if it counts from an unknown end. */
export function requestedRange({ channel: { extent }, options }: Opened): Range {
  // These options are for stored data, not for the output of a command or for an error page.
  const { start = 0, end = Infinity } = extent ? options : {}
  const size = extent?.size
  return { start: start < 0 && size !== undefined ? Math.max(0, size + start) : start, limit: end + 1 }
}

/** How many bytes the range has, if that is known. */
export function lengthOf({ start, limit }: Range, { extent, facts }: AnyChannel): number | undefined {
  const size = extent ? extent.size : (facts as Partial<UrlMetadata> | undefined)?.contentLength
  return size === undefined ? undefined : Math.max(0, Math.min(size, limit) - start)
}
