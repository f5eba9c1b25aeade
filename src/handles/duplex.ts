import { Duplex } from 'node:stream'
import { toError } from '../errors.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import { deferred } from '../system/promises.js'
import type { Callback } from '../system/streams/chunks.js'
import type { Source } from '../system/streams/source.js'
import { clearTimeout, setTimeout } from '../system/timers.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import type { Link } from './opened.js'
import { ReadMethods } from './reading/read-methods.js'
import { ReadQueue } from './reading/read-queue.js'
import type { Closing, LineOptions, Reading, Writing } from './types.js'
import { Gatherer, WRITABLE_OPTIONS, type Output } from './writing/gatherer.js'
import type { Entry } from './writing/outbox.js'

// A write that takes this many milliseconds may be waiting for its output to be read.
const STALLED_AFTER = 20

export class DuplexHandle extends Duplex implements Reading, Writing, Closing {
  readonly #output: Output
  readonly #lifecycle: Lifecycle
  readonly #readSide: ReadQueue
  readonly #read: ReadMethods
  readonly #writeSide: Gatherer
  readonly #inputEnded = deferred()
  #closing: Promise<void> | undefined
  #closedWell = false
  readonly #forget = whenScriptEnds(() => this.close())

  constructor(output: Output) {
    super({
      decodeStrings: false,
      writableHighWaterMark: WRITABLE_OPTIONS.highWaterMark,
      readableHighWaterMark: 0,
    })
    this.#output = output
    this.#lifecycle = new Lifecycle(this, output.link)
    this.#readSide = new ReadQueue(this, output.link, this.#lifecycle, readingHalf(output.link))
    this.#read = new ReadMethods(this.#readSide)
    this.#writeSide = new Gatherer(this, output, this.#lifecycle)
    this.once('finish', this.#inputEnded.resolve)
    this.#lifecycle.start(this.#readSide.source)
  }

  get lineNumber() {
    return this.#read.lineNumber
  }

  gets(options?: LineOptions) {
    return this.#read.gets(options)
  }

  lines(options?: LineOptions) {
    return this.#read.lines(options)
  }

  eachLine(callback: (line: string) => unknown, options?: LineOptions) {
    return this.#read.eachLine(callback, options)
  }

  readLines(options?: LineOptions) {
    return this.#read.readLines(options)
  }

  text() {
    return this.#read.text()
  }

  json<Value>() {
    return this.#read.json<Value>()
  }

  bytes() {
    return this.#read.bytes()
  }

  get signal() {
    return this.#writeSide.signal
  }

  print(...texts: unknown[]) {
    return this.#writeSide.print(texts)
  }

  puts(...lines: unknown[]) {
    return this.#writeSide.puts(lines)
  }

  flush() {
    return this.#writeSide.flush()
  }

  async close(): Promise<void> {
    this.#lifecycle.dismiss()
    await (this.#closing ??= this.#close())
    this.#lifecycle.reportOnce()
  }

  abort(reason?: unknown): Promise<void> {
    return this.#lifecycle.abort(reason)
  }

  override [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  override read(size?: number): unknown {
    return super.read(this.#readSide.beforeRead(size))
  }

  override unshift(chunk: unknown, encoding?: BufferEncoding): void {
    this.#readSide.beforeUnshift()
    super.unshift(chunk, encoding)
  }

  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
    return super.write(chunk, ...this.#writeSide.beforeWrite(encoding, callback))
  }

  override end(chunk?: unknown, encoding?: unknown, callback?: unknown): this {
    this.#writeSide.release()
    return super.end(chunk, encoding as BufferEncoding, callback as () => void)
  }

  override _read(): void {
    this.#readSide.serve()
  }

  override _writev(entries: Entry[], callback: Callback): void {
    let writing = true
    const timer = setTimeout(() => void this.#readSide.bufferWhile(() => writing), STALLED_AFTER)
    this.#writeSide.send(entries, (error) => {
      writing = false
      clearTimeout(timer)
      callback(error)
    })
  }

  override _final(callback: Callback): void {
    this.#writeSide.finish(callback)
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const bothEnded = this.readableEnded && this.#writeSide.finished
    const reading = this.#closedWell ? undefined : this.#readSide.release(false, error)
    const closing = bothEnded && !error && !this.#closedWell ? this.#output.link.close() : undefined
    this.#forget()
    this.#lifecycle.release(Promise.all([reading, closing, this.#writeSide.stop(error)]), error, callback)
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('ReadWriter')
  }

  /** Output that is not read yet goes to memory, where reads that are under way still find it. */
  async #close(): Promise<void> {
    const lifecycle = this.#lifecycle
    if (this.writable) this.end()
    const buffering = this.#readSide.bufferRest()
    await Promise.race([this.#inputEnded.promise, lifecycle.released])
    // Closing such a channel would cut off the answer to what was written.
    if (this.#output.link.channel.halfOpen) await buffering
    const verdict = this.destroyed
      ? undefined
      : await this.#output.link.close().then(() => undefined, toError)
    await buffering
    if (this.destroyed) return lifecycle.released
    lifecycle.failure = verdict
    this.#closedWell = true
    // With a consumer, the stream ends by itself when that has had the rest.
    if (this.#readSide.hasStreamConsumer) return
    this.destroy()
    await lifecycle.released
  }
}

/** The end of the reading closes a command, to learn its status. Another channel may still be written to. */
function readingHalf(link: Link): Source {
  if (!link.channel.halfOpen) return link
  return { read: () => link.read(), close: () => Promise.resolve(), abort: (reason) => link.abort(reason) }
}
