import { Readable } from 'node:stream'
import { misuse } from '../errors.js'
import { REMAINING } from '../spec/options/content.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import type { Link } from './opened.js'
import { ReadMethods } from './reading/read-methods.js'
import { ReadQueue } from './reading/read-queue.js'
import type { Closing, LineOptions, Reading } from './types.js'

export class ReaderHandle extends Readable implements Reading, Closing {
  static {
    refuseMethods(
      this,
      ['write', 'print', 'puts', 'flush'],
      "a reader. Open it with the mode 'w' or 'a' to write",
    )
    // Having `write` makes Node's stream helpers look for a writable side. These tell them there is none.
    Object.defineProperties(this.prototype, { writable: { value: false }, writableFinished: { value: true } })
  }

  readonly #lifecycle: Lifecycle
  readonly #side: ReadQueue
  readonly #read: ReadMethods
  #closing = false

  constructor(link: Link) {
    super({ highWaterMark: 0 })
    this.#lifecycle = new Lifecycle(this, link)
    this.#side = new ReadQueue(this, link, this.#lifecycle)
    this.#read = new ReadMethods(this.#side)
    this.#lifecycle.start(this.#side.source)
  }

  get lineNumber() {
    return this.#read.lineNumber
  }

  get [REMAINING]() {
    return this.readableDidRead || this.readableEncoding ? undefined : this.#side.unreadSize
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

  async close(): Promise<void> {
    this.#lifecycle.dismiss()
    this.#closing = true
    this.#side.stop(this.errored)
    this.destroy()
    await this.#lifecycle.released
    this.#lifecycle.reportOnce()
  }

  abort(reason?: unknown): Promise<void> {
    return this.#lifecycle.abort(reason)
  }

  override [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  override read(size?: number): unknown {
    return super.read(this.#side.beforeRead(size))
  }

  override unshift(chunk: unknown, encoding?: BufferEncoding): void {
    this.#side.beforeUnshift()
    super.unshift(chunk, encoding)
  }

  override _read(): void {
    this.#side.serve()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#lifecycle.release(this.#side.release(this.#closing, error), error, callback)
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('Reader')
  }
}

/** The types leave these methods out. For JavaScript, they name the cause where "not a function" would not. */
export function refuseMethods(handleClass: { prototype: object }, names: string[], why: string): void {
  for (const name of names) {
    const value = () => {
      throw misuse(`Cannot call ${name}() on ${why}.`)
    }
    Object.defineProperty(handleClass.prototype, name, { value, writable: true, configurable: true })
  }
}
