import { changedError, toError } from '../../errors.js'
import type { UrlMetadata } from '../../network/url-metadata.js'
import { toBuffer } from '../../spec/options/content.js'
import type { Source } from '../../system/streams/source.js'
import type { AnyChannel, Extent } from '../../transports/transport.js'
import { ChannelCloser, type Opened } from '../opened.js'

// Skipping this many bytes costs less than a new request.
const SHORT_SEEK = 64 * 1024

/** A resource's bytes as they are stored, from one position and within the range that was asked for. */
export class StoredBytes implements Source {
  /** How many bytes there were to give at first, if that is known. */
  readonly total: number | undefined
  readonly #opened: Opened
  /** The channel that is being read: the opened one, or one from a later offset. */
  #channel: AnyChannel
  #ending: ChannelCloser
  /** Offsets in the resource: of the channel's next byte, of the next to give, and of the first not to give. */
  #at: number
  #next: number
  #limit: number
  /** With a negative start and no known size: how many last bytes are wanted. */
  #tail = 0
  /** Whether the channel cannot give the next byte, and another must be opened. */
  #stale = false
  #moves = 0
  #reading = false
  /** Set once a channel has come at an earlier offset than was asked for. */
  #startsAfresh: boolean
  #opening: { done: Promise<void>; cancel: AbortController } | undefined
  #transferred = 0

  constructor(opened: Opened) {
    const { channel, closer: ending, options } = opened
    const { extent } = channel
    // A range is for a stored resource, not for a command's output or an error page.
    const { start = 0, end = Infinity } = extent ? options : {}
    const size = extent ? extent.size : (channel.facts as Partial<UrlMetadata> | undefined)?.contentLength
    this.#opened = opened
    this.#channel = channel
    this.#ending = ending
    this.#at = this.#next = extent?.offset ?? 0
    this.#limit = end + 1
    if (start < 0 && size === undefined) this.#tail = -start
    else this.#next = start < 0 ? Math.max(0, (size as number) + start) : start
    this.#startsAfresh = extent?.offset === 0 && this.#next > 0
    this.#stale = this.seekable && !this.#reaches(this.#next)
    this.total = size === undefined ? undefined : Math.max(0, Math.min(size, this.#limit) - this.#next)
  }

  /** The offset of the next byte to give. */
  get position(): number {
    return this.#next
  }

  get size(): number | undefined {
    return this.#channel.extent?.size ?? this.#opened.channel.extent?.size
  }

  get seekable(): boolean {
    return this.#opened.channel.extent?.readFrom !== undefined
  }

  /** Gives `null` also if the position is moved meanwhile. */
  async read(): Promise<Buffer | null> {
    if (this.#tail > 0) return this.#readTail()
    const moves = this.#moves
    if (this.#stale || this.#opening) await this.ready()
    while (moves === this.#moves && this.#next < this.#limit) {
      this.#reading = true
      const bytes = await this.#channel.read?.()
      if (moves !== this.#moves) break
      this.#reading = false
      if (!bytes) break
      const chunk = this.#wanted(Buffer.isBuffer(bytes) ? bytes : toBuffer(bytes))
      if (chunk.length > 0) return this.#counted(chunk)
    }
    return null
  }

  /** Takes effect at the next read, also after `close`. With `afresh`, nothing that was read ahead is used. */
  moveTo(offset: number, { afresh = false, limit = this.#limit } = {}): void {
    const usable =
      !afresh && !this.#reading && !this.#opening && !this.#ending.started && limit <= this.#limit
    this.#stale ||= !usable || !this.#reaches(offset)
    this.#next = offset
    this.#limit = limit
    this.#tail = 0
    this.#reading = false
    this.#moves++
  }

  /** Moves, and opens the resource there now if need be. */
  seek(offset: number, limit?: number): Promise<void> {
    this.moveTo(offset, { limit })
    return this.ready()
  }

  async ready(): Promise<void> {
    while (this.#stale || this.#opening) {
      if (!this.#opening) {
        const cancel = new AbortController()
        this.#opening = {
          cancel,
          done: this.#reopen(cancel.signal).finally(() => (this.#opening = undefined)),
        }
      }
      await this.#opening.done
    }
  }

  recycle(chunk: Buffer): void {
    this.#channel.takesBack?.recycle?.(chunk)
  }

  close(): Promise<void> {
    return this.#end((ending) => ending.close())
  }

  abort(reason: unknown): Promise<void> {
    return this.#end((ending) => ending.abort(reason))
  }

  #end(how: (ending: ChannelCloser) => Promise<void>): Promise<void> {
    this.#stale = false
    this.#opening?.cancel.abort()
    return how(this.#ending)
  }

  #reaches(offset: number): boolean {
    return offset >= this.#at && (this.#startsAfresh || offset - this.#at <= SHORT_SEEK)
  }

  async #reopen(signal: AbortSignal): Promise<void> {
    const first = this.#opened.channel.extent as Extent
    const offset = this.#next
    this.#stale = false
    const channel = (await first.readFrom?.(offset, {
      end: Math.max(offset, this.#limit - 1),
      signal,
    })) as AnyChannel
    const ending = new ChannelCloser(channel)
    const { version = first.version, offset: at = offset } = channel.extent ?? {}
    if (signal.aborted || (first.version !== undefined && version !== first.version)) {
      await ending.abort(undefined)
      throw signal.aborted ? toError(signal.reason) : changedError(this.#opened.description.name)
    }
    const before = this.#ending
    this.#channel = channel
    this.#ending = ending
    this.#at = at
    this.#startsAfresh = at === 0 && offset > 0 && offset < (this.size ?? Infinity)
    await before.close()
  }

  #wanted(chunk: Buffer): Buffer {
    const at = this.#at
    this.#at += chunk.length
    const whole = at === this.#next && this.#at <= this.#limit
    const wanted = whole ? chunk : chunk.subarray(this.#next - at, this.#limit - at)
    this.#next += wanted.length
    return wanted
  }

  #counted(chunk: Buffer): Buffer {
    this.#opened.options.onProgress?.({ transferred: (this.#transferred += chunk.length), total: this.total })
    return chunk
  }

  async #readTail(): Promise<Buffer | null> {
    const chunks: Buffer[] = []
    let held = 0
    for (let bytes; (bytes = await this.#channel.read?.());) {
      this.#at += bytes.length
      held += bytes.length
      chunks.push(toBuffer(bytes))
      while (held - (chunks[0] as Buffer).length >= this.#tail) held -= (chunks.shift() as Buffer).length
    }
    const tail = Buffer.concat(chunks).subarray(-this.#tail)
    const wanted = tail.subarray(0, Math.max(0, this.#limit - (this.#at - tail.length)))
    this.#next = this.#at - tail.length + wanted.length
    this.#tail = 0
    this.#channel = { extent: { size: this.#at } }
    return wanted.length > 0 ? this.#counted(wanted) : null
  }
}
