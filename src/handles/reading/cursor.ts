import { archiveKind } from '../../compression/formats.js'
import { tooLargeError } from '../../errors.js'
import { withRead, type Source } from '../../system/streams/source.js'
import type { Opened } from '../opened.js'
import { decompress, mayDecompress } from './bytes/content.js'
import { ReadBuffer } from './bytes/read-buffer.js'
import type { Resource } from './bytes/resource.js'
import type { Section } from './bytes/section.js'
import type { LineReader } from './text/line-reader.js'

/** Reads forward from one offset: section, decompression, buffer, lines. A seek replaces it with a new cursor. */
export class Cursor {
  readonly section: Section
  readonly buffer: ReadBuffer
  /** Whether compressed data can start here: at the start of the resource, or at the option `start`. */
  readonly atOrigin: boolean
  /** Created by the first text method. */
  lines: LineReader | undefined
  /** A text method sets this before it reads. It only matters for the first read. */
  forText = false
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
    if (!this.atOrigin || !mayDecompress(opened, forText)) return this.section.read()
    const outer = await decompress(this.section, opened, forText)
    const isArchive = forText && archiveKind(outer.firstBytes) !== undefined
    this.decompressed = outer.wasCompressed || isArchive
    this.#source = outer.source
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
