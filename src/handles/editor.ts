import { Duplex } from 'node:stream'
import { invalidArgument } from '../errors.js'
import { show } from '../spec/describe.js'
import { isCount } from '../spec/options/rules.js'
import { withCallSite } from '../system/lifetime/call-site.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import { deferred, handled, ignore } from '../system/promises.js'
import type { Editor } from '../transports/transport.js'
import { delegate } from './delegate.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import { ChannelCloser, type Opened } from './opened.js'
import { delegateReading, readingParts, type ReadingParts } from './reading/parts.js'
import type { Closing } from './types.js'
import { DUPLEX_OPTIONS, WriteBuffer, WRITE_BUFFER_MEMBERS } from './writing/write-buffer.js'
import type { Output } from './writing/output.js'

/** A file in a `+` mode: one position for reading and writing, and every call in the order that it was made. */
export class EditorHandle extends Duplex implements Closing {
  static {
    delegateReading(this, (handle) => handle.#reading)
    delegate(
      this,
      WriteBuffer,
      [...WRITE_BUFFER_MEMBERS.filter((name) => name !== 'flush'), '_writev'],
      (handle) => handle.#gatherer,
    )
  }

  readonly #opened: Opened
  readonly #editor: Editor
  readonly #lifecycle: Lifecycle
  readonly #reading: ReadingParts
  readonly #gatherer: WriteBuffer
  readonly #written = deferred()
  readonly #forget = whenScriptEnds(() => this.close())

  constructor(opened: Opened, text: Pick<Output, 'encoder' | 'beforeText'>) {
    super(DUPLEX_OPTIONS)
    this.#opened = opened
    this.#editor = opened.channel.editor as Editor
    this.#lifecycle = new Lifecycle(this, opened)
    // The end of the reading leaves the file open.
    this.#reading = readingParts(this, { ...opened, closer: new ChannelCloser({}) }, this.#lifecycle)
    const settled = () => this.flush()
    const sink = {
      write: (chunk: Buffer) => this.#write(chunk, text.encoder.atStart(chunk)),
      flush: settled,
      close: settled,
      abort: () => Promise.resolve(),
    }
    this.#gatherer = new WriteBuffer(this, { opened, sink, ...text, buffersText: false }, this.#lifecycle)
    this.once('finish', this.#written.resolve)
    this.#lifecycle.start(this.#reading.buffer)
  }

  async truncate(length = 0): Promise<void> {
    if (!isCount(length)) {
      throw invalidArgument(`truncate takes a whole number of bytes, 0 or more, got ${show(length)}.`)
    }
    await this.#inTurn(() => this.#edit(length, (position) => (this.#editor.truncate(length), position)))
  }

  flush(): Promise<void> {
    return this.#gatherer.finished
      ? Promise.resolve()
      : this.#lifecycle.optionallyAwaited(this.#inTurn(ignore))
  }

  close(): Promise<void> {
    return withCallSite(this.#closeAndReport())
  }

  abort(reason?: unknown): Promise<void> {
    return this.#lifecycle.abort(reason)
  }

  override [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#forget()
    this.#reading.queue.stop(error)
    const halves = Promise.all([this.#reading.buffer.source.close(), this.#gatherer.stop(error)])
    this.#lifecycle.release(
      halves.finally(() => this.#opened.closer.close()),
      error,
      callback,
    )
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('ReadWriter')
  }

  async #closeAndReport(): Promise<void> {
    this.#lifecycle.requestClose()
    if (this.writable) this.end()
    await Promise.race([this.#written.promise, this.#lifecycle.released])
    this.destroy()
    await this.#lifecycle.released
    if (this.#lifecycle.failure) throw this.#lifecycle.failure
  }

  // It never makes the stream wait, as a write in the stream's queue could be overtaken by a later read.
  #write(chunk: Buffer, atStart: Buffer): void {
    const write = (bytes: Buffer) =>
      this.#edit(undefined, (position) =>
        this.#editor.writeAt(
          atStart !== chunk && this.#editor.landsAt(position) === 0 ? atStart : bytes,
          position,
        ),
      )
    if (this.#reading.bridge.borrowed) {
      const copy = Buffer.from(chunk)
      void handled(this.#inTurn(() => write(copy)))
    } else write(chunk)
  }

  #inTurn(action: () => void): Promise<void> {
    return this.#reading.queue.enqueue(() => Promise.resolve(action()), false)
  }

  /** `change` takes the position and gives the new one. It alters nothing before `from`, or else before the position. */
  #edit(from: number | undefined, change: (position: number) => number): void {
    const { bridge, buffer, methods, queue } = this.#reading
    bridge.borrowTurn()
    try {
      bridge.rewind(false)
      const { position } = methods
      buffer.afterEdit(from ?? position, change(position))
      queue.atEnd = false
    } finally {
      bridge.returnTurn()
    }
  }
}
