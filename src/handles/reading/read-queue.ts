import type { Readable } from 'node:stream'
import { tooLarge } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import type { Source } from '../../system/streams/source.js'
import { nextTick } from '../../system/timers.js'
import { LayeredSource } from '../layers.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Link } from '../opened.js'
import type { LineStyle } from './line-splitter.js'
import { ReadBuffer } from './read-buffer.js'
import { StreamBridge } from './stream-bridge.js'
import { maxBufferOf, TextReader } from './text-reader.js'

/** The reading half of a handle: one position for the stream and the text methods, and one read at a time. */
export class ReadQueue {
  readonly #lifecycle: Lifecycle
  readonly #link: Link
  readonly #stream: Readable
  readonly source: LayeredSource
  readonly #input: ReadBuffer
  readonly #bridge: StreamBridge
  readonly text: TextReader
  #queue: Promise<unknown> = Promise.resolve()
  #waiting = 0
  #everRead = false
  /** What reads reject with from now on. */
  #stopped: Error | (() => Error) | undefined

  constructor(stream: Readable, link: Link, lifecycle: Lifecycle, base: Source = link) {
    this.#stream = stream
    this.#link = link
    this.#lifecycle = lifecycle
    this.source = new LayeredSource(link, base)
    this.#input = new ReadBuffer(this.source)
    this.#bridge = new StreamBridge(stream, this.#input, (error) => lifecycle.fail(error))
    this.text = new TextReader(this.#input, link)
  }

  /** How many bytes there are, if that is known and none has been read. */
  get unreadSize(): number | undefined {
    return this.#everRead ? undefined : this.source.size
  }

  get hasStreamConsumer(): boolean {
    return this.#bridge.hasConsumer
  }

  /** The next line if it can be had without waiting. */
  poll(style: LineStyle): string | undefined {
    return this.#waiting === 0 && this.#bridge.textHasTurn ? this.text.poll(style) : undefined
  }

  /** Runs a read after those before it. A failure other than misuse ends the handle. */
  enqueue<Result>(read: () => Promise<Result>, isText = true): Promise<Result> {
    this.source.forText ||= isText
    this.#everRead = true
    this.#bridge.giveTurnToText()
    const run = () => this.#run(read)
    const result = this.#waiting++ === 0 ? run() : this.#queue.then(run, run)
    this.#queue = result
    return result
  }

  /** Comes before the stream's `read`, and returns the size to ask for. */
  beforeRead(size: number | undefined): number | undefined {
    if (this.#waiting === 0 && (size !== 0 || this.#bridge.hasConsumer)) this.beforeUnshift()
    return this.#bridge.clamp(size)
  }

  beforeUnshift(): void {
    if (!this.#bridge.textHasTurn) return
    this.text.rewind()
    this.#bridge.giveTurnToStream()
  }

  serve(): void {
    this.#everRead = true
    this.#bridge.serve()
  }

  /** Takes the rest into memory, so that a command is not held up by output that nobody reads yet. */
  async bufferRest(): Promise<void> {
    const limit = maxBufferOf(this.#link)
    while (!this.#input.exhausted && this.#input.length <= limit) await this.#input.fill()
    if (this.#input.exhausted) return
    this.#input.failure = this.#overflow()
    while (await this.source.read().catch(ignore));
  }

  /** The same while a write waits and nobody has begun to read, which would be a deadlock. */
  async bufferWhile(writing: () => boolean): Promise<void> {
    while (writing() && !this.#everRead && !this.#input.exhausted) {
      if (this.#input.length > maxBufferOf(this.#link)) return this.#lifecycle.fail(this.#overflow())
      await this.#input.fill()
    }
  }

  /** Makes every read fail from now on, with `reason` or as closed. */
  stop(reason?: Error | null): void {
    if (this.#stopped) return
    this.#stopped = reason ?? (() => this.#lifecycle.closedError('read from'))
    if (this.#link.channel.unread) this.#bridge.giveTurnToText()
    this.text.rewind()
    const unused = this.#input.interrupt(reason ?? STOPPED)
    if (this.#link.channel.unread && this.source.plain) this.#link.channel.unread(Buffer.concat(unused))
  }

  /** Lets go of the source: politely for `close()` and at the end, else at once. */
  release(polite: boolean, reason: Error | null): Promise<void> {
    const ended = this.#stream.readableEnded && !reason
    if (!ended) this.stop(reason)
    return polite || ended ? this.source.close() : this.source.abort(reason ?? undefined)
  }

  #overflow(): Error {
    return tooLarge(`The unread output of ${this.#link.subject.name}`, maxBufferOf(this.#link))
  }

  async #run<Result>(read: () => Promise<Result>): Promise<Result> {
    try {
      if (this.#stopped) throw STOPPED
      const result = await read()
      if (this.text.atEnd) this.#bridge.finish()
      return result
    } catch (error) {
      if (!this.#stopped && error instanceof TypeError && error !== this.#input.failure) throw error
      throw await this.#failWith(error)
    } finally {
      if (--this.#waiting === 0 && this.#bridge.hasConsumer) nextTick(() => void this.#stream.read(0))
    }
  }

  async #failWith(error: unknown): Promise<unknown> {
    const stopped = typeof this.#stopped === 'function' ? this.#stopped() : this.#stopped
    if (!stopped) this.#lifecycle.fail(error)
    await this.#lifecycle.released
    if ((stopped ?? error) === this.#lifecycle.failure) this.#lifecycle.markReported()
    return stopped ?? error
  }
}

// Stands in for the error of a closed handle, which is made only if a read needs it.
const STOPPED = new Error('stopped')
