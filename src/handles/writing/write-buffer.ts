import { Writable } from 'node:stream'
import { toError } from '../../errors.js'
import { timeLimit } from '../../spec/options/check-options.js'
import { ignore, onAbort, RESOLVED } from '../../system/promises.js'
import type { Callback } from '../../system/streams/chunks.js'
import { clearImmediate, clearTimeout, nextTurn, setImmediate, setTimeout } from '../../system/timers.js'
import type { SinkControls } from '../../transports/transport.js'
import type { Lifecycle } from '../lifecycle.js'
import { closedError } from '../opened.js'
import { PendingText } from './pending-text.js'
import { FLUSH, WriteQueue, type QueuedWrite } from './write-queue.js'
import type { Output } from './output.js'
import { printText, putsText } from './printable.js'

export const WRITABLE_OPTIONS = { decodeStrings: false, highWaterMark: 256 * 1024 }
export const DUPLEX_OPTIONS = {
  decodeStrings: false,
  writableHighWaterMark: WRITABLE_OPTIONS.highWaterMark,
  readableHighWaterMark: 0,
}

/** The members that a handle forwards to its `WriteBuffer`. Each handle deals with `_writev` in its own way. */
export const WRITE_BUFFER_MEMBERS = ['signal', 'print', 'puts', 'flush', 'write', 'end', '_final'] as const

const MAX_PENDING_SIZE = 64 * 1024
// Synchronous writes yield to the event loop after this many characters. Each call counts as some extra characters.
const MAX_SIZE_PER_TURN = 64 * 1024
const OVERHEAD_PER_WRITE = 64

/** The writable side of a handle. It buffers small strings, and keeps them in order with the stream's own writes. */
export class WriteBuffer {
  /** Whether everything was written and the sink closed without an error. */
  finished = false
  readonly #stream: Writable
  readonly #lifecycle: Lifecycle
  readonly #output: Output
  readonly #queue: WriteQueue
  readonly #newline: string
  readonly #mayBufferText: SinkControls['mayHoldText']
  readonly #pendingText: PendingText
  #sizeSinceLastTurn = 0
  #scheduledWrite: NodeJS.Immediate | undefined
  /** Set while the stream applies backpressure. It resolves when the stream has caught up. */
  #drained: Promise<void> | undefined
  #currentWrite: Promise<void> | void = undefined
  #closingSink = false
  #abortController: AbortController | undefined
  #removeAbortListener = ignore

  constructor(stream: Writable, output: Output, lifecycle: Lifecycle) {
    this.#stream = stream
    this.#lifecycle = lifecycle
    this.#output = output
    this.#queue = new WriteQueue(output)
    this.#mayBufferText = output.opened.channel.outlet?.mayHoldText
    this.#newline = output.opened.options.newline ?? '\n'
    this.#pendingText = new PendingText(this.#newline)
  }

  get signal(): AbortSignal {
    if (!this.#abortController) {
      const controller = new AbortController()
      this.#abortController = controller
      const readerGone = this.#output.opened.channel.outlet?.readerGone
      this.#removeAbortListener = onAbort(readerGone, (reason) => controller.abort(reason))
      if (this.#stream.destroyed && !this.finished) controller.abort(this.#notWritableError())
    }
    return this.#abortController.signal
  }

  print(...texts: unknown[]): Promise<void> {
    return this.#addText(printText(texts))
  }

  puts(...lines: unknown[]): Promise<void> {
    const line = lines[0]
    const isSimple = lines.length === 1 && typeof line === 'string' && this.#output.encoder.canEncode(line)
    if (!isSimple || !this.#stream.writable) return this.#addText(putsText(lines, this.#newline))
    this.#pendingText.addLine(line)
    return this.#sendOrSchedule()
  }

  flush(): Promise<void> {
    if (this.finished) return RESOLVED
    return this.#stream.writable ? this.#writeAndWait(FLUSH) : this.#waitForClose()
  }

  write(chunk: unknown, encodingOrCallback?: BufferEncoding | Callback, lastCallback?: Callback): boolean {
    this.#queuePendingText()
    const hasNoEncoding = typeof encodingOrCallback === 'function'
    const encoding = hasNoEncoding ? undefined : encodingOrCallback
    const callback = hasNoEncoding ? encodingOrCallback : lastCallback
    // After a failure, Node would only say that the stream is destroyed. The original error is more useful.
    const onWritten = callback && this.#stream.destroyed ? () => callback(this.#notWritableError()) : callback
    return Writable.prototype.write.call(this.#stream, chunk, encoding as BufferEncoding, onWritten)
  }

  end(chunk?: unknown, encoding?: unknown, callback?: unknown): Writable {
    this.#queuePendingText()
    return Writable.prototype.end.call(
      this.#stream,
      chunk,
      encoding as BufferEncoding,
      callback as () => void,
    )
  }

  _writev(entries: QueuedWrite[], callback: Callback): void {
    try {
      this.#currentWrite = this.#queue.send(entries)
    } catch (error) {
      return this.#failWithCallback(error, callback)
    }
    if (!this.#currentWrite) return callback()
    this.#currentWrite.then(
      () => callback(),
      (error) => this.#failWithCallback(error, callback),
    )
  }

  _final(callback: Callback): void {
    this.#closeSink().then(
      () => callback(),
      (error) => this.#failWithCallback(error, callback),
    )
  }

  /**
   * Aborts the sink, unless it is already closed. If the channel has a grace period, the writes that are still
   * queued are delivered first.
   */
  async stop(reason: Error | null): Promise<void> {
    // The stream's queue is copied now, because Node discards it on the next tick.
    const queued = (this.#stream as Writable & { writableBuffer: QueuedWrite[] }).writableBuffer
    const unsent = [...queued, { chunk: this.#takePendingText(), encoding: 'utf8' }]
    if (!this.finished) this.#abortController?.abort(this.#notWritableError())
    this.#removeAbortListener()
    const { opened, sink } = this.#output
    const graceMs = opened.channel.outlet?.abortGrace
    const timer = timeLimit(graceMs) ? setTimeout(() => void opened.closer.abort(reason), graceMs) : undefined
    try {
      if (!graceMs || this.#closingSink || this.#queue.failed) return
      await this.#currentWrite
      await this.#queue.send(unsent)
    } finally {
      const aborting = this.finished ? RESOLVED : sink.abort(reason ?? undefined)
      await aborting.finally(() => clearTimeout(timer))
    }
  }

  async #closeSink(): Promise<void> {
    this.#output.encoder.finish()
    this.#closingSink = true
    await this.#output.sink.close()
    this.finished = !this.#stream.destroyed
  }

  #addText(text: string | TypeError): Promise<void> {
    if (!this.#stream.writable) {
      return this.#lifecycle.optionallyAwaited(Promise.reject(this.#notWritableError()))
    }
    if (typeof text !== 'string') return this.#failAndWait(text)
    // A string that may fail to encode is written separately, so that the text before it is not lost with it.
    if (!this.#output.encoder.canEncode(text)) return this.#writeAndWait(text)
    this.#pendingText.add(text)
    return this.#sendOrSchedule()
  }

  /** Decides when the pending text is written. The returned promise carries the backpressure. */
  #sendOrSchedule(): Promise<void> {
    const bypassesStream =
      !this.#output.buffersText && this.#stream.writableLength === 0 && !this.#stream.writableCorked
    if (bypassesStream) {
      const canWait =
        this.#mayBufferText?.(this.#sendPendingText) && this.#pendingText.size < MAX_PENDING_SIZE
      return canWait ? RESOLVED : this.#sendDirectly()
    }
    if (this.#pendingText.size < MAX_PENDING_SIZE) {
      this.#scheduledWrite ??= setImmediate(() => this.#queuePendingText())
      return this.#drained ?? RESOLVED
    }
    this.#queuePendingText()
    return this.#drained ?? nextTurn()
  }

  /** Moves the pending text into the stream's queue. */
  #queuePendingText(): void {
    if (this.#pendingText.size === 0 || !this.#stream.writable) return
    const hasRoom = this.#stream.write(this.#takePendingText(), 'utf8')
    if (hasRoom || this.#drained) return
    this.#drained = this.#writeAndWait('', () => {
      this.#drained = undefined
    })
  }

  /** The channel calls this when text that it allowed us to hold has to be written. */
  readonly #sendPendingText = () => {
    if (this.#pendingText.size > 0 && this.#stream.writable) void this.#sendDirectly()
  }

  /** Writes the pending text to the sink without going through the stream's queue. */
  #sendDirectly(): Promise<void> {
    const text = this.#takePendingText()
    try {
      const sending = this.#queue.send([{ chunk: text, encoding: 'utf8' }])
      if (sending) {
        return this.#lifecycle.optionallyAwaited(sending.catch((error) => this.#failAndWait(error)))
      }
    } catch (error) {
      return this.#failAndWait(error)
    }
    // A loop of awaited writes that all finish synchronously must still let timers and signal handlers run.
    this.#sizeSinceLastTurn += text.length + OVERHEAD_PER_WRITE
    if (this.#sizeSinceLastTurn < MAX_SIZE_PER_TURN) return RESOLVED
    this.#sizeSinceLastTurn = 0
    return nextTurn()
  }

  /** Writes `chunk` to the stream, and resolves one turn of the event loop after it has been written. */
  #writeAndWait(chunk: string | Buffer, onWritten = ignore): Promise<void> {
    const writing = new Promise<void>((resolve, reject) => {
      this.#stream.write(chunk, 'utf8', (error) => {
        if (error) return reject(this.#notWritableError())
        setImmediate(() => {
          onWritten()
          resolve()
        })
      })
    })
    return this.#lifecycle.optionallyAwaited(writing)
  }

  #takePendingText(): string {
    const text = this.#pendingText.take()
    clearImmediate(this.#scheduledWrite)
    this.#scheduledWrite = undefined
    return text
  }

  #failWithCallback(error: unknown, callback: Callback): void {
    this.#lifecycle.fail(error)
    callback(toError(error))
  }

  #failAndWait(error: unknown): Promise<void> {
    this.#lifecycle.fail(error)
    return this.#waitForClose()
  }

  /** Settles after the handle has closed, and rejects unless everything was written. */
  #waitForClose(): Promise<void> {
    return this.#lifecycle.optionallyAwaited(
      this.#lifecycle.released.then(() => {
        if (!this.finished) throw this.#notWritableError()
      }),
    )
  }

  #notWritableError(): Error {
    return this.#lifecycle.failure ?? this.#stream.errored ?? closedError(this.#output.opened, 'write to')
  }
}
