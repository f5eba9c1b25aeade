import { archiveKind, TAR_HEADER_SIZE } from '../../compression/formats.js'
import { tooLargeError } from '../../errors.js'
import { EMPTY } from '../../system/streams/byte-queue.js'
import { withRead, type Source } from '../../system/streams/source.js'
import type { Opened } from '../opened.js'
import { decompress, mayDecompress } from './bytes/content.js'
import { ReadBuffer } from './bytes/read-buffer.js'
import type { Resource } from './bytes/resource.js'
import type { Section } from './bytes/section.js'
import { needsMoreToDetect, rejectLateTar, type StillWaiting } from './text/archive-detection.js'
import type { LineReader } from './text/line-reader.js'

/** Reads forward from one offset: section, decompression, buffer, lines. A seek replaces it with a new cursor. */
export class Cursor {
  readonly section: Section
  readonly buffer: ReadBuffer
  /** Whether compressed data can start here: at the start of the resource, or at the option `start`. */
  readonly atOrigin: boolean
  /** Created by the first text method. */
  lines: LineReader | undefined
  /** A text method sets this before it reads, to say how long it would wait. It only matters for the first read. */
  forText: StillWaiting | undefined
  /** The stored bytes that have been read to detect the format, and are not in the buffer yet. */
  peeked = EMPTY
  /** Set if it is known to start with a whole line, and so with a whole character. */
  atLineStart = false
  started = false
  decompressed = false
  /** Whether a read method has run into the end. */
  reachedEnd = false
  readonly #opened: Opened
  #source: Source

  constructor(section: Section, atOrigin: boolean, resource: Resource, opened: Opened) {
    this.section = section
    this.atOrigin = atOrigin
    this.#opened = opened
    this.#source = section
    this.buffer = new ReadBuffer({
      ...withRead(section, () => (this.started ? this.#source.read() : this.#readFirst(resource))),
      recycle: (chunk) => this.#source.recycle?.(chunk),
      close: () => this.close(),
    })
  }

  /** The offset of the first byte. Decompressed bytes count from 0. */
  get start(): number {
    return this.decompressed ? 0 : this.section.start
  }

  /** The offset of the next byte that a read returns. */
  get position(): number {
    return this.start + this.buffer.received - this.buffer.length - (this.lines?.heldBytes ?? 0)
  }

  /** The buffer, with everything that the line reader had read ahead put back. */
  bytes(): ReadBuffer {
    this.lines?.unread()
    return this.buffer
  }

  /** Waits until `count` bytes are buffered, or all that there are. More than `maxLength` of them are an error. */
  async fillTo(count: number, maxLength: number): Promise<void> {
    const buffer = this.bytes()
    while (buffer.length < count && buffer.length <= maxLength && !buffer.exhausted) await buffer.fill()
    if (Math.min(count, buffer.length) > maxLength) {
      const what = count === Infinity ? 'All' : `Reading ${count} bytes`
      throw tooLargeError(`${what} of ${this.#opened.description.name}`, maxLength)
    }
    if (buffer.length < count) this.assertEnd()
  }

  /** Returns `count` bytes, or fewer at the end. */
  async readBytes(count: number, maxLength: number): Promise<Buffer> {
    const buffer = this.bytes()
    if (buffer.length < count || count > maxLength) await this.fillTo(count, maxLength)
    // A small result that the caller keeps must not keep a large chunk alive.
    return count < buffer.firstChunk.length ? Buffer.from(buffer.take(count)) : buffer.take(count)
  }

  /** For a read method that has run out of bytes: throws if that was not the end of the data. */
  assertEnd(): void {
    if (this.buffer.failure) throw this.buffer.failure
    this.reachedEnd = true
  }

  /** For a cursor that has not started: moves it to the end of data that the caller has got in another way. */
  skipAll(length: number): void {
    this.started = true
    this.buffer.received = length
    this.buffer.complete = true
    this.reachedEnd = true
  }

  /** Waits for a read of the source that may be pending. */
  async finishRead(): Promise<void> {
    if (this.started) await this.buffer.fill()
  }

  /**
   * Returns the remaining bytes as a source, after `finishRead()`. From then on, reads of the cursor fail with
   * `reason`, and closing it closes `successor` instead.
   */
  handOver(reason: Error, successor: Omit<Source, 'read'>): Source {
    const source = this.#source
    const buffer = this.bytes()
    const { exhausted, failure } = buffer
    const buffered = buffer.length > 0 ? [buffer.take()] : []
    buffer.stop(reason)
    this.started = true
    this.#source = { ...successor, read: () => Promise.reject(reason) }
    return withRead(source, async () => {
      const chunk = buffered.pop()
      if (!chunk && failure) throw failure
      return chunk ?? (exhausted ? null : source.read())
    })
  }

  close(): Promise<void> {
    return this.#source.close()
  }

  abort(reason: unknown): Promise<void> {
    return this.#source.abort(reason)
  }

  async #readFirst(resource: Resource): Promise<Buffer | null> {
    const opened = this.#opened
    this.started = true
    const { forText } = this
    if (!this.atOrigin || !mayDecompress(opened, Boolean(forText))) return this.section.read()
    const wantsMore = (bytes: Buffer, wasCompressed: boolean) => {
      this.peeked = wasCompressed ? EMPTY : bytes
      return needsMoreToDetect(bytes, forText as StillWaiting)
    }
    const outer = await decompress(this.section, opened, forText && wantsMore)
    this.peeked = EMPTY
    const isArchive = forText !== undefined && archiveKind(outer.firstBytes) !== undefined
    this.decompressed = outer.wasCompressed || isArchive
    const isUncertain = forText && !isArchive && outer.firstBytes.length < TAR_HEADER_SIZE
    this.#source = isUncertain ? rejectLateTar(outer.source, opened.description.name) : outer.source
    if (isArchive && !this.buffer.failure) {
      const { openOnlyMember } = await import('./archives/open-member.js')
      this.#source = await openOnlyMember(outer, resource, opened)
    }
    if (!this.buffer.failure) return this.#source.read()
    // The reader was closed in the meantime, before it could know about the decompressor.
    if (this.decompressed) await this.abort(this.buffer.failure)
    return null
  }
}
