import { constants } from 'node:buffer'
import { OpenError, tooLarge } from '../../errors.js'
import type { Link } from '../opened.js'
import { Decoding } from './decoding.js'
import { LineSplitter, type LineStyle } from './line-splitter.js'
import type { ReadBuffer } from './read-buffer.js'

export const PLAIN_LINES: LineStyle = { chomp: true, separator: undefined }

// What a string in an array costs beyond its characters. Without it, `|yes` would exhaust the heap first.
const LINE_OVERHEAD = 32
const UNCHARGED_LINES = 65_536

export function maxBufferOf(link: Link): number {
  return link.options.maxBuffer ?? 500_000_000
}

/** Reads lines and whole results from an input. Its calls must not overlap. */
export class TextReader {
  readonly #input: ReadBuffer
  readonly #name: string
  readonly #limit: number
  readonly #textLimit: number
  readonly #decoding: Decoding
  readonly #cursor: LineSplitter
  #begun = false
  /** Whether the last read met the end. */
  atEnd = false

  constructor(input: ReadBuffer, link: Link) {
    this.#input = input
    this.#name = link.subject.name
    this.#limit = maxBufferOf(link)
    this.#textLimit = Math.min(this.#limit, constants.MAX_STRING_LENGTH)
    this.#decoding = new Decoding(input, link)
    this.#cursor = new LineSplitter(input, this.#decoding, { name: this.#name, limit: this.#textLimit })
  }

  get lineNumber(): number {
    return this.#cursor.lineNumber
  }

  poll(style: LineStyle): string | undefined {
    return this.#begun ? this.#cursor.next(style) : undefined
  }

  rewind(): void {
    this.#cursor.rewind()
  }

  async line(style: LineStyle): Promise<string | null> {
    if (!this.#begun) await this.#begin(style.separator)
    const cursor = this.#cursor
    for (;;) {
      const line =
        cursor.next(style) ?? (this.#input.exhausted && !cursor.obstacle ? cursor.last(style) : undefined)
      if (line !== undefined) return line
      if (cursor.obstacle instanceof Error) throw cursor.obstacle
      if (cursor.obstacle) await this.#settle()
      else if (this.#input.exhausted) break
      else await this.#input.fill(true)
    }
    this.#end()
    return null
  }

  async lines(style: LineStyle): Promise<string[]> {
    const lines = []
    let size = 0
    for (let line; (line = this.poll(style) ?? (await this.line(style))) !== null;) {
      size += line.length + (lines.push(line) > UNCHARGED_LINES ? LINE_OVERHEAD : 0)
      if (size > this.#limit) throw tooLarge(`All of ${this.#name}`, this.#limit)
    }
    return lines
  }

  async bytes(limit = Math.min(this.#limit, constants.MAX_LENGTH)): Promise<Buffer> {
    this.rewind()
    const chunks = []
    let size = 0
    for (;;) {
      const chunk = this.#input.take()
      if (chunk) {
        chunks.push(chunk)
        size += chunk.length
        if (size > limit) throw tooLarge(`All of ${this.#name}`, limit)
      } else if (!this.#input.exhausted) await this.#input.fill()
      else break
    }
    this.#end()
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, size)
  }

  async text(): Promise<string> {
    if (!this.#begun) await this.#begin(undefined)
    const bytes = await this.bytes(this.#textLimit)
    if (this.#decoding.mustSettleFor(bytes)) await this.#settle()
    return this.#decoding.decode(bytes) ?? this.#throwAtBadLine(bytes)
  }

  /** Takes the result of `text`. It is no part of a read, as a syntax error does not fail the handle. */
  parseJson(text: string): unknown {
    try {
      return JSON.parse(text)
    } catch (cause) {
      const problem = text.trim() === '' ? 'it is empty' : (cause as Error).message
      throw new OpenError('ERR_INVALID_JSON', `${this.#name} is not valid JSON: ${problem}.`, { cause })
    }
  }

  async #begin(separator: string | undefined): Promise<void> {
    await this.#decoding.begin(separator)
    this.#begun = true
  }

  async #settle(): Promise<void> {
    await this.#decoding.settle()
    this.#cursor.obstacle = undefined
  }

  async #throwAtBadLine(bytes: Buffer): Promise<never> {
    this.#input.giveBack(bytes)
    while ((this.poll(PLAIN_LINES) ?? (await this.line(PLAIN_LINES))) !== null);
    throw this.#decoding.refuse(bytes, this.lineNumber)
  }

  #end(): void {
    if (this.#input.failure) throw this.#input.failure
    this.atEnd = true
  }
}
