import { toBuffer } from '../../../spec/options/content.js'
import type { FirstBytes } from '../../../text/detection/first-bytes.js'
import type { AnyChannel } from '../../../transports/transport.js'
import type { ChannelCloser } from '../../opened.js'

// Reading and discarding this many bytes is cheaper than a new request.
const MAX_SKIP = 64 * 1024

/** The bytes from the offset `start` up to, but not including, the offset `limit`. */
export interface Range {
  start: number
  limit: number
}

/** Reads one open channel by offset, as long as the offsets only increase. */
export class ChannelReader {
  readonly channel: AnyChannel
  readonly closer: ChannelCloser
  /** The offset of the next byte that the channel returns. */
  offset: number
  /** Whether another channel would start from the first byte again, whatever range it is asked for. */
  readonly ignoresRanges: boolean
  readonly #limit: number
  readonly #maxSkip: number
  #reading = false

  /** `range` is what the channel was asked for. `offset` is where it really starts. */
  constructor(channel: AnyChannel, closer: ChannelCloser, range: Range, offset: number) {
    this.channel = channel
    this.closer = closer
    this.offset = offset
    this.#limit = range.limit
    const hasIgnoredRange = channel.extent?.offset === 0 && range.start > 0
    this.ignoresRanges = hasIgnoredRange || channel.ignoresRanges === true
    this.#maxSkip = hasIgnoredRange ? Infinity : MAX_SKIP
  }

  /** Whether it can read this range, at less cost than opening another channel. */
  reaches(start: number, limit: number): boolean {
    if (this.#reading || this.closer.started || limit > this.#limit) return false
    return start >= this.offset && start - this.offset <= this.#maxSkip
  }

  /** If the channel is at the start of the data, reads the first bytes, which would later cost another request. */
  async readFirstBytes(firstBytes: FirstBytes): Promise<void> {
    while (
      !firstBytes.full &&
      this.offset === firstBytes.bytes.length &&
      this.reaches(this.offset, this.offset + 1)
    ) {
      if (!(await this.read(this.offset, Infinity, firstBytes))) return
    }
  }

  /** Returns the first chunk of a range, or `null` at the end. `firstBytes` also sees the bytes that are skipped. */
  async read(start: number, limit: number, firstBytes: FirstBytes): Promise<Buffer | null> {
    this.#reading = true
    for (let bytes; (bytes = await this.channel.read?.());) {
      const chunk = Buffer.isBuffer(bytes) ? bytes : toBuffer(bytes)
      const chunkStart = this.offset
      this.offset += chunk.length
      firstBytes.add(chunk, chunkStart)
      if (this.offset <= start) continue
      this.#reading = false
      const isAllWanted = chunkStart === start && this.offset <= limit
      return isAllWanted ? chunk : chunk.subarray(start - chunkStart, limit - chunkStart)
    }
    this.#reading = false
    return null
  }
}
