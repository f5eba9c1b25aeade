import { Duplex } from 'node:stream'
import { invalidArgument } from '../errors.js'
import { show } from '../spec/describe.js'
import { isCount } from '../spec/options/rules.js'
import { withCallSite } from '../system/lifetime/call-site.js'
import { whenScriptEnds } from '../system/lifetime/script-end.js'
import { deferred, handled, ignore } from '../system/promises.js'
import type { Callback } from '../system/streams/chunks.js'
import type { Editor } from '../transports/transport.js'
import { delegate } from './delegate.js'
import { INSPECT, Lifecycle } from './lifecycle.js'
import { ChannelCloser, type Opened } from './opened.js'
import { Input } from './reading/input.js'
import { ReadMethods } from './reading/read-methods.js'
import { delegateReading, readableSideOf, type ReadableSide } from './reading/stream/delegate-reading.js'
import { iterateMembers } from './reader.js'
import type { ArchiveMember, Closing } from './types.js'
import { DUPLEX_OPTIONS, WriteBuffer } from './writing/write-buffer.js'
import type { Output } from './writing/output.js'

/** The handle for a file in a `+` mode. Reads and writes share one position, and run in the order of the calls. */
export class EditorHandle extends Duplex implements Closing {
  static {
    delegateReading(this, (handle) => handle.#reading)
    delegate(this, WriteBuffer, ['signal', 'end', '_final', '_writev'], (handle) => handle.#writeBuffer)
  }

  readonly #opened: Opened
  readonly #editor: Editor
  readonly #lifecycle: Lifecycle
  readonly #reading: ReadableSide
  readonly #writeBuffer: WriteBuffer
  readonly #writingFinished = deferred()
  readonly #cancelAutoClose = whenScriptEnds(() => this.close())

  constructor(opened: Opened, { encoder, beforeText }: Pick<Output, 'encoder' | 'beforeText'>) {
    super(DUPLEX_OPTIONS)
    this.#opened = opened
    this.#editor = opened.channel.editor as Editor
    this.#lifecycle = new Lifecycle(this, opened)
    // The readable side gets a closer that does nothing, so that the file stays open after it is read to the end.
    const input = new Input({ ...opened, closer: new ChannelCloser({}) })
    this.#reading = readableSideOf(this, new ReadMethods(input), this.#lifecycle)
    const flush = () => this.flush()
    const sink = {
      write: (chunk: Buffer) => this.#write(chunk, encoder.forStartOfFile(chunk)),
      flush,
      close: flush,
      abort: () => Promise.resolve(),
    }
    const output = { opened, sink, encoder, beforeText, buffersText: false }
    this.#writeBuffer = new WriteBuffer(this, output, this.#lifecycle)
    this.once('finish', this.#writingFinished.resolve)
    this.#lifecycle.start(input)
  }

  print(...texts: unknown[]): Promise<void> {
    return this.#whenWritten(this.#writeBuffer.print(...texts))
  }

  puts(...lines: unknown[]): Promise<void> {
    return this.#whenWritten(this.#writeBuffer.puts(...lines))
  }

  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
    const onWritten = typeof encoding === 'function' ? encoding : callback
    const afterEarlierCalls: Callback = (error) => {
      if (error) onWritten?.(error)
      else void this.#inOrder(ignore).then(() => onWritten?.(null), onWritten)
    }
    const chunkEncoding = typeof encoding === 'function' ? undefined : encoding
    return this.#writeBuffer.write(chunk, chunkEncoding, onWritten && afterEarlierCalls)
  }

  /** If no read is pending, the position changes at once, as it does for a write. */
  async seek(offset: number): Promise<void> {
    const { methods } = this.#reading
    const { input, queue } = methods
    if (queue.pending > 0 || queue.stopped || !isCount(offset)) return methods.seek(offset)
    queue.runNow(() => input.reposition(offset))
  }

  async truncate(length = 0): Promise<void> {
    if (!isCount(length)) {
      throw invalidArgument(`truncate() takes a non-negative integer number of bytes, got ${show(length)}.`)
    }
    await this.#inOrder(() =>
      this.#edit(length, (position) => {
        this.#editor.truncate(length)
        return position
      }),
    )
  }

  flush(): Promise<void> {
    if (this.#writeBuffer.finished) return Promise.resolve()
    return this.#lifecycle.optionallyAwaited(this.#inOrder(ignore))
  }

  members(): AsyncIterableIterator<ArchiveMember> {
    return iterateMembers(this.#reading.methods, this)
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
    this.#cancelAutoClose()
    const stoppingReads = this.#reading.methods.queue.release('close', error)
    const stopping = Promise.all([stoppingReads, this.#writeBuffer.stop(error)])
    const closing = stopping.finally(() => this.#opened.closer.close())
    this.#lifecycle.release(closing, error, callback)
  }

  [INSPECT](): string {
    return this.#lifecycle.describe('ReadWriter')
  }

  async #closeAndReport(): Promise<void> {
    this.#lifecycle.requestClose()
    if (this.writable) this.end()
    await Promise.race([this.#writingFinished.promise, this.#lifecycle.released])
    this.destroy()
    await this.#lifecycle.released
    if (this.#lifecycle.failure) throw this.#lifecycle.failure
  }

  /**
   * Never applies backpressure, because a later read could overtake a write that waits in the stream's queue.
   * `chunkAtStart` is written instead of `chunk` at offset 0, where a BOM may be needed.
   */
  #write(chunk: Buffer, chunkAtStart: Buffer): void {
    const write = (bytes: Buffer) =>
      this.#edit(undefined, (position) => {
        const needsBom = chunkAtStart !== chunk && this.#editor.landsAt(position) === 0
        return this.#editor.writeAt(needsBom ? chunkAtStart : bytes, position)
      })
    if (this.#reading.methods.queue.pending > 0) {
      // The write has to wait for earlier calls, and the caller may reuse the chunk in the meantime.
      const copy = Buffer.from(chunk)
      void handled(this.#inOrder(() => write(copy)))
    } else {
      write(chunk)
    }
  }

  /** A write that had to wait for earlier calls is not done until it has had its turn. */
  #whenWritten(accepted: Promise<void>): Promise<void> {
    if (this.#reading.methods.queue.pending === 0) return accepted
    return this.#lifecycle.optionallyAwaited(Promise.all([accepted, this.#inOrder(ignore)]).then(ignore))
  }

  /** Runs `action` after all earlier reads and writes. */
  #inOrder(action: () => void): Promise<void> {
    return this.#reading.methods.queue.enqueue(() => Promise.resolve(action()))
  }

  /**
   * Changes the file, and discards the buffered bytes that are now stale. `change` takes the current position and
   * returns the new one. It must not alter anything before `changedFrom`, which defaults to the current position.
   */
  #edit(changedFrom: number | undefined, change: (position: number) => number): void {
    const { input, queue } = this.#reading.methods
    queue.runNow(() => {
      const { position } = input.cursor
      input.afterEdit(changedFrom ?? position, change(position))
    })
  }
}
