import { constants, isAscii } from 'node:buffer'
import { now, settlesWithin } from '../../../system/timers.js'
import { wholeCharactersLength } from '../../../text/boundaries.js'
import { SAMPLE_SIZE, type Decoder } from '../../../text/decoder.js'
import { trimSample } from '../../../text/detection/samples.js'
import { maxBufferOf } from '../../opened.js'
import type { ReadBuffer } from '../bytes/read-buffer.js'
import type { Input } from '../input.js'
import type { TextSource } from './line-reader.js'

// How many milliseconds a live source gets to provide a larger sample.
const SAMPLE_WAIT = 50

/** The bytes of the current cursor, seen as text. */
export class CursorText implements TextSource {
  readonly buffer: ReadBuffer
  readonly decoder: Decoder
  readonly maxLength: number
  readonly #input: Input

  constructor(input: Input, decoder: Decoder) {
    this.buffer = input.cursor.buffer
    this.decoder = decoder
    this.maxLength = Math.min(maxBufferOf(input.opened), constants.MAX_STRING_LENGTH)
    this.#input = input
  }

  /** Lines are counted from where reading started, so a message has to say where that was. */
  get name(): string {
    const { cursor, opened } = this.#input
    const { name } = opened.description
    return cursor.start > 0 ? `${name} (read from byte ${cursor.start})` : name
  }

  get isStored(): boolean {
    return this.#input.seekable && this.#input.resource.size !== undefined
  }

  readFirstBytes(needsMore: (firstBytes: Buffer) => boolean): Promise<Buffer> {
    const canGrow = this.decoder.firstBytes === this.buffer.firstBytes
    return this.buffer.readFirstBytes((bytes) => canGrow && needsMore(bytes))
  }

  async sample(large: boolean): Promise<Buffer> {
    const { buffer } = this
    if (large && this.#input.cursor.start > 0) {
      // A reader that starts at the beginning would decide by these bytes.
      const start = await this.#input.resource.readStart(SAMPLE_SIZE)
      if (!isAscii(start) && !start.includes(0)) return trimSample(start, false)
    }
    if (large) await this.#fillSample()
    // A method that reads the whole text has buffered it, and then all of it counts.
    const isComplete = buffer.exhausted && !this.#endsEarly
    return trimSample(buffer.peek(buffer.exhausted ? buffer.length : SAMPLE_SIZE), isComplete)
  }

  trimEnd(bytes: Buffer): Buffer {
    if (!this.#endsEarly || this.decoder.mayChange) return bytes
    return bytes.subarray(0, wholeCharactersLength(bytes, this.decoder.charset))
  }

  get #endsEarly(): boolean {
    const { cursor, range, resource } = this.#input
    const end = cursor.start + this.buffer.received
    return !cursor.decompressed && end === range.limit && end !== resource.size
  }

  async #fillSample(): Promise<void> {
    const { buffer } = this
    const deadline = now() + SAMPLE_WAIT
    while (buffer.length < SAMPLE_SIZE && !buffer.exhausted) {
      if (this.#input.resource.size !== undefined) await buffer.fill()
      else if (now() > deadline || !(await settlesWithin(buffer.fill(), SAMPLE_WAIT))) return
    }
  }
}
