import { tooLargeError } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { EMPTY } from '../../system/streams/byte-queue.js'
import { SNIFF_SIZE } from '../../text/detection/markup.js'
import type { Decoder } from '../../text/decoder.js'
import { maxBufferOf, notSeekableError, whyNotSeekable, type Opened } from '../opened.js'
import type { Range } from './bytes/channel-reader.js'
import { mayDecompress } from './bytes/content.js'
import { lengthOf, requestedRange, Resource } from './bytes/resource.js'
import { Section, TailSection } from './bytes/section.js'
import { Cursor } from './cursor.js'

const CURSOR_REPLACED = new Error('the cursor was replaced')

/** An open source with a position in it. */
export class Input {
  readonly opened: Opened
  readonly resource: Resource
  readonly range: Range
  cursor: Cursor
  /** Created by the first text method. It stays in use after a seek. */
  decoder: Decoder | undefined
  /** Set when an edit has changed the bytes that the charset was detected from. */
  decoderIsStale = false

  constructor(opened: Opened, resource = new Resource(opened)) {
    const { channel, options } = opened
    this.opened = opened
    this.resource = resource
    this.range = requestedRange(opened)
    const section =
      this.range.start < 0
        ? new TailSection(resource, this.range, channel.extent?.offset ?? 0)
        : new Section(resource, this.range)
    this.cursor = new Cursor(section, this.#isOrigin(this.range.start), resource, opened)
    this.cursor.atLineStart = options.shard !== undefined
    const { onProgress } = options
    if (!onProgress) return
    const total = lengthOf(this.range, channel)
    let transferred = 0
    resource.onRead = (length) => {
      transferred += length
      onProgress({ transferred, total })
    }
  }

  /** How many bytes the reader returns in total, if that is known. */
  get total(): number | undefined {
    const changesLength = this.cursor.decompressed || mayDecompress(this.opened, false)
    return changesLength ? undefined : lengthOf(this.range, this.opened.channel)
  }

  get seekable(): boolean {
    const { compression = 'auto' } = this.opened.options
    const namesFormat = compression !== 'auto' && compression !== 'none'
    return this.resource.seekable && !this.cursor.decompressed && !namesFormat
  }

  get editable(): boolean {
    return this.opened.channel.editor !== undefined
  }

  /** The whole content, if it is in memory, none of it has been read, and no option has to see it go by. */
  unreadContent(): Buffer | undefined {
    const { opened, cursor, range } = this
    const { compression, onProgress } = opened.options
    const isUnread =
      !cursor.started && cursor.start === 0 && cursor.buffer.length === 0 && !cursor.buffer.failure
    if (!isUnread || range.limit !== Infinity || compression || onProgress) return undefined
    const { content } = opened.channel
    return content && content.length <= maxBufferOf(opened) ? content : undefined
  }

  /** A negative offset counts from the end. */
  async seek(offset: number): Promise<void> {
    const { resource } = this
    await this.detectCompression()
    if (!this.seekable || (offset < 0 && resource.size === undefined)) throw this.notSeekableError('seek in')
    const start = offset < 0 ? Math.max(0, (resource.size as number) + offset) : offset

    if (!this.reposition(start)) await resource.prepare(start, this.range.limit)
  }

  async readAt(offset: number, length: number): Promise<Buffer> {
    if (!this.seekable) throw this.notSeekableError('read at an offset in')
    const maxBuffer = maxBufferOf(this.opened)
    const limit = Math.min(offset + Math.min(length, Math.floor(maxBuffer) + 1), this.range.limit)
    const bytes = offset < limit ? await this.resource.readAt(offset, limit) : Buffer.alloc(0)
    if (bytes.length <= maxBuffer) return bytes
    throw tooLargeError(`Reading ${length} bytes of ${this.opened.description.name}`, maxBuffer)
  }

  /** Replaces the cursor with one at `start`. Returns whether the buffered bytes reach there, and so are still used. */
  reposition(start: number): boolean {
    const distance = start - this.cursor.position
    const buffer = this.cursor.bytes()
    buffer.skip(distance < 0 ? buffer.length : distance)
    const loaded = buffer.take()
    // A source that has been read to its end is not opened again just to find its end again.
    const endsAfterLoaded = buffer.complete && loaded.length > 0
    this.moveTo({ start, limit: endsAfterLoaded ? start + loaded.length : this.range.limit }, loaded)
    return loaded.length > 0
  }

  /** Replaces the cursor. `loaded` holds the first bytes of the range, if they have been read already. */
  moveTo(range: Range, loaded = EMPTY): void {
    const section = new Section(this.resource, range, loaded)
    this.cursor.buffer.stop(CURSOR_REPLACED)
    this.cursor = new Cursor(section, this.#isOrigin(range.start), this.resource, this.opened)
  }

  /** The file was changed from the offset `changedFrom` on, and reading continues at `position`. */
  afterEdit(changedFrom: number, position: number): void {
    const { firstBytes } = this.resource
    if (changedFrom < SNIFF_SIZE) {
      firstBytes.bytes = firstBytes.bytes.subarray(0, changedFrom)
      this.decoderIsStale = true
    }
    // The channel may have read ahead.
    this.resource.close().catch(ignore)
    this.moveTo({ start: position, limit: Infinity })
  }

  /** With `compression: 'auto'`, only the first read shows whether the reader is `seekable`. It throws an earlier failure. */
  async detectCompression(): Promise<void> {
    const { cursor } = this
    const isOpenQuestion = this.seekable && cursor.atOrigin && mayDecompress(this.opened, false)
    if (isOpenQuestion) await cursor.buffer.readFirstBytes((bytes) => bytes.length === 0)
    if (cursor.buffer.failure && cursor === this.cursor) throw cursor.buffer.failure
  }

  notSeekableError(action: Parameters<typeof notSeekableError>[1]): Error {
    const isCompressed = this.resource.seekable && !this.seekable
    return notSeekableError(this.opened.description.name, action, whyNotSeekable(this.opened, isCompressed))
  }

  /** The option `start` may point at compressed data inside a larger file, such as one record of a WARC file. */
  #isOrigin(offset: number): boolean {
    const { options, channel } = this.opened
    if (channel.textForm?.opening) return false
    return offset === 0 || (offset === this.range.start && !options.shard)
  }
}
