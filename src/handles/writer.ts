import { Writable } from 'node:stream'
import { OpenError } from '../errors.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import type { Callback } from '../system/streams/chunks.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import type { Link } from './opened.js'
import { refuseMethods } from './reader.js'
import type { Closing, Writing } from './types.js'
import { Gatherer, WRITABLE_OPTIONS, type Output } from './writing/gatherer.js'
import type { Entry } from './writing/outbox.js'

export class WriterHandle extends Writable implements Writing, Closing {
  static {
    const methods = ['gets', 'lines', 'eachLine', 'readLines', 'text', 'json', 'bytes']
    refuseMethods(this, methods, "a writer. Open it with the mode 'r' to read, or 'r+' for a command")
  }

  readonly #link: Link
  readonly #lifecycle: Lifecycle
  readonly #side: Gatherer
  readonly #forget = whenScriptEnds(() => this[Symbol.asyncDispose]())

  constructor(output: Output) {
    super(WRITABLE_OPTIONS)
    this.#link = output.link
    this.#lifecycle = new Lifecycle(this, output.link)
    this.#side = new Gatherer(this, output, this.#lifecycle)
    this.#lifecycle.start()
  }

  get signal() {
    return this.#side.signal
  }

  print(...texts: unknown[]) {
    return this.#side.print(texts)
  }

  puts(...lines: unknown[]) {
    return this.#side.puts(lines)
  }

  flush() {
    return this.#side.flush()
  }

  async close(): Promise<void> {
    const abortedBefore = this.destroyed
    this.#lifecycle.dismiss()
    if (this.writable) this.end()
    await this.#lifecycle.released
    if (this.#side.finished) return
    // Every time, and also a reason given to destroy(): success here means that all was written.
    const failure = this.#lifecycle.failure ?? this.errored
    if (failure) throw failure
    if (!abortedBefore) throw this.#cutShort()
  }

  abort(reason?: unknown): Promise<void> {
    return this.#lifecycle.abort(reason)
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#lifecycle.dismissed) return this.#lifecycle.released
    if (!this.#link.channel.allOrNothing || !this.writable) return this.close()
    await this.abort()
    throw new OpenError(
      'ERR_NOT_COMMITTED',
      `What was written to ${this.#link.subject.name} was discarded, as the writer was never closed. ` +
        'Call close() when all is written, or pass open() a block.',
    )
  }

  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
    return super.write(chunk, ...this.#side.beforeWrite(encoding, callback))
  }

  override end(chunk?: unknown, encoding?: unknown, callback?: unknown): this {
    this.#side.release()
    return super.end(chunk, encoding as BufferEncoding, callback as () => void)
  }

  override _writev(entries: Entry[], callback: Callback): void {
    this.#side.send(entries, callback)
  }

  override _final(callback: Callback): void {
    this.#side.finish(callback)
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#forget()
    this.#lifecycle.release(this.#side.stop(error), error, callback)
  }

  #cutShort(): OpenError {
    return new OpenError(
      'ERR_CLOSED',
      `The writer of ${this.#link.subject.name} was aborted before its close() was done.`,
    )
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('Writer')
  }
}
