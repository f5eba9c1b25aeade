import { constants } from 'node:buffer'
import { invalidArgument, OpenError, toError, tooLargeError } from '../../errors.js'
import { show } from '../../spec/describe.js'
import { boolean, checkAgainst, isCount, text } from '../../spec/options/rules.js'
import {
  attachCallSite,
  captureCallSite,
  withCallSite,
  withoutCallSite,
  type CallSite,
} from '../../system/lifetime/call-site.js'
import { RESOLVED } from '../../system/promises.js'
import { maxBufferOf, notSeekable, whyNotSeekable, type Opened } from '../opened.js'
import type { LineOptions, Reading } from '../types.js'
import { PLAIN_LINES, type LineSplitter, type LineStyle } from './line-splitter.js'
import type { ReadBuffer } from './read-buffer.js'
import type { ReadQueue } from './read-queue.js'
import { mayBeCompressed } from './auto-decompress.js'
import type { StreamBridge } from './stream-bridge.js'

// What a string in an array costs beyond its characters. Without it, `|yes` would exhaust the heap first.
const LINE_OVERHEAD = 32
const UNCHARGED_LINES = 65_536

interface Parts {
  opened: Opened
  buffer: ReadBuffer
  splitter: LineSplitter
  queue: ReadQueue
  bridge: StreamBridge
}

/** A handle's own ways to read. A line that has already come costs no wait but the caller's own. */
export class ReadMethods implements Reading {
  readonly #buffer: ReadBuffer
  readonly #splitter: LineSplitter
  readonly #queue: ReadQueue
  readonly #bridge: StreamBridge
  readonly #opened: Opened
  readonly #name: string
  readonly #limit: number

  constructor({ opened, buffer, splitter, queue, bridge }: Parts) {
    this.#bridge = bridge
    this.#opened = opened
    this.#buffer = buffer
    this.#splitter = splitter
    this.#queue = queue
    this.#name = opened.description.name
    this.#limit = maxBufferOf(opened)
  }

  get lineNumber(): number {
    return this.#splitter.lineNumber
  }

  get encoding(): string | undefined {
    return this.#splitter.decoding.name
  }

  get position(): number {
    return this.#buffer.position - this.#splitter.held - this.#bridge.held
  }

  get size(): number | undefined {
    return this.#buffer.stored.size
  }

  get seekable(): boolean {
    return this.#buffer.seekable
  }

  async seek(offset: number): Promise<void> {
    if (!Number.isSafeInteger(offset)) {
      throw invalidArgument(`seek takes a whole number of bytes, got ${show(offset)}.`)
    }
    const buffer = this.#buffer
    await this.#queue.enqueue(async () => {
      // The start says whether the bytes are packed, and what their charset is.
      if (buffer.seekable && (offset !== this.position || mayBeCompressed(this.#opened, false))) {
        await buffer.look(() => true)
      }
      if (buffer.failure) throw buffer.failure
      if (!buffer.seekable || (offset < 0 && this.size === undefined)) {
        throw notSeekable(
          this.#name,
          'seek in',
          whyNotSeekable(this.#opened, buffer.stored.seekable && !buffer.seekable),
        )
      }
      this.#splitter.rewind()
      this.#splitter.restart()
      this.#queue.revive()
      await buffer.seek(offset < 0 ? Math.max(0, (this.size as number) + offset) : offset)
    }, false)
  }

  gets(options?: LineOptions): Promise<string | null> {
    try {
      const style = styleOf(options)
      const line = this.#poll(style)
      return line === undefined ? this.#wait(style) : Promise.resolve(line)
    } catch (error) {
      return Promise.reject(toError(error))
    }
  }

  // Written out, as a generator takes three times as long for each line.
  lines(options?: LineOptions): AsyncIterableIterator<string> {
    const style = styleOf(options)
    return {
      next: () => {
        const value = this.#poll(style)
        return value === undefined
          ? this.#wait(style).then(toResult)
          : Promise.resolve({ value, done: false })
      },
      [Symbol.asyncIterator]() {
        return this
      },
    }
  }

  async eachLine(callback: (line: string) => unknown, options?: LineOptions): Promise<void> {
    if (typeof callback !== 'function')
      throw invalidArgument(`eachLine takes a function, got ${show(callback)}.`)
    const style = styleOf(options)
    const site = captureCallSite()
    for (let line; (line = await this.#wait(style, site)) !== null;) {
      let pending = this.#runReady(callback, line, style)
      while (pending) {
        await pending
        pending = this.#runReady(callback, this.#poll(style), style)
      }
    }
  }

  async readLines(options?: LineOptions): Promise<string[]> {
    const style = styleOf(options)
    return this.#queue.enqueue(async () => {
      const lines = []
      let size = 0
      for (let line; (line = this.#splitter.next(style) ?? (await this.#line(style))) !== null;) {
        size += line.length + (lines.push(line) > UNCHARGED_LINES ? LINE_OVERHEAD : 0)
        if (size > this.#limit) throw tooLargeError(`All of ${this.#name}`, this.#limit)
      }
      return lines
    })
  }

  text(): Promise<string> {
    return this.#queue.enqueue(async () => {
      const { decoding } = this.#splitter
      if (!decoding.begun) await decoding.begin(undefined)
      const bytes = await this.#take(Math.min(this.#limit, constants.MAX_STRING_LENGTH))
      while (decoding.mustSettleFor(bytes)) await decoding.settle(bytes)
      return decoding.decode(bytes) ?? this.#throwAtBadLine(bytes)
    })
  }

  // A syntax error does not fail the handle.
  async json<Value>(): Promise<Value> {
    const site = captureCallSite()
    const text = await withCallSite(
      withoutCallSite(() => this.text()),
      site,
    )
    try {
      return JSON.parse(text) as Value
    } catch (cause) {
      const problem = text.trim() === '' ? 'it is empty' : (cause as Error).message
      throw attachCallSite(
        new OpenError('ERR_INVALID_JSON', `${this.#name} is not valid JSON: ${problem}.`, { cause }),
        site,
      )
    }
  }

  async bytes(count?: number): Promise<Buffer> {
    if (count !== undefined && !isCount(count)) {
      throw invalidArgument(`bytes takes a whole number, 0 or more, got ${show(count)}.`)
    }
    // Bytes that are here cannot fail, so a loop of small reads need not note each one's site.
    const site =
      count !== undefined && count <= Math.min(this.#buffer.length, this.#limit) && this.#queue.free
        ? {}
        : captureCallSite()
    return this.#queue.enqueue(
      () => this.#take(Math.min(this.#limit, constants.MAX_LENGTH), count),
      false,
      site,
    )
  }

  /** The next line if it can be had without waiting. */
  #poll(style: LineStyle): string | undefined {
    return this.#queue.free ? this.#splitter.next(style) : undefined
  }

  #wait(style: LineStyle, site?: CallSite): Promise<string | null> {
    return this.#queue.enqueue(() => this.#line(style), true, site)
  }

  /** The hot loop. It stops when no line is ready, or returns the promise that the callback gave. */
  #runReady(
    callback: (line: string) => unknown,
    first: string | undefined,
    style: LineStyle,
  ): PromiseLike<unknown> | undefined {
    for (let line = first; line !== undefined; line = this.#poll(style)) {
      const result = callback(line) as Partial<PromiseLike<unknown>> | null | undefined
      if (typeof result === 'object' && result !== RESOLVED && typeof result?.then === 'function') {
        return result as PromiseLike<unknown>
      }
    }
    return undefined
  }

  async #line(style: LineStyle): Promise<string | null> {
    const buffer = this.#buffer
    const splitter = this.#splitter
    if (style.separator !== undefined && this.#opened.options.shard) {
      throw invalidArgument('A shard is cut at line ends, so it cannot be read with a separator of its own.')
    }
    if (!splitter.decoding.begun) await splitter.decoding.begin(style.separator)
    for (;;) {
      const line =
        splitter.next(style) ?? (buffer.exhausted && !splitter.obstacle ? splitter.last(style) : undefined)
      if (line !== undefined) return line
      if (splitter.obstacle) await splitter.clearObstacle()
      else if (buffer.exhausted) break
      else await buffer.fill(true)
    }
    this.#end()
    return null
  }

  async #take(limit: number, count = Infinity): Promise<Buffer> {
    const buffer = this.#buffer
    const chunks = []
    let size = 0
    this.#splitter.rewind()
    while (size < count) {
      const chunk = buffer.take()
      if (chunk) {
        const wanted = chunk.length > count - size ? Buffer.from(chunk.subarray(0, count - size)) : chunk
        if (wanted !== chunk) buffer.unread(chunk.subarray(wanted.length))
        chunks.push(wanted)
        size += wanted.length
        if (size > limit) {
          throw tooLargeError(
            `${count === Infinity ? 'All' : `Reading ${count} bytes`} of ${this.#name}`,
            limit,
          )
        }
      } else if (!buffer.exhausted) await buffer.fill()
      else break
    }
    if (size < count) this.#end()
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, size)
  }

  async #throwAtBadLine(bytes: Buffer): Promise<never> {
    this.#buffer.unread(bytes)
    while ((this.#splitter.next(PLAIN_LINES) ?? (await this.#line(PLAIN_LINES))) !== null);
    throw await this.#splitter.decoding.refuse(bytes, this.lineNumber)
  }

  #end(): void {
    if (this.#buffer.failure) throw this.#buffer.failure
    this.#queue.atEnd = true
  }
}

function toResult(line: string | null): IteratorResult<string, undefined> {
  return line === null ? { value: undefined, done: true } : { value: line, done: false }
}

function styleOf(options: LineOptions | undefined): LineStyle {
  if (options === undefined) return PLAIN_LINES
  const { chomp = true, separator } = checkAgainst<LineOptions>({ chomp: boolean, separator: text }, options)
  return { chomp, separator }
}
