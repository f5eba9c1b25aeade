import { Writable } from 'node:stream'
import { toError } from '../../errors.js'
import { timeLimit } from '../../spec/options/check-options.js'
import { ignore, onAbort, RESOLVED } from '../../system/promises.js'
import type { Callback } from '../../system/streams/chunks.js'
import { clearImmediate, clearTimeout, nextTurn, setImmediate, setTimeout } from '../../system/timers.js'
import type { SinkControls } from '../../transports/transport.js'
import type { Lifecycle } from '../lifecycle.js'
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

/** What a handle passes on to its gatherer, but for `_writev`. */
export const WRITE_BUFFER_MEMBERS = ['signal', 'print', 'puts', 'flush', 'write', 'end', '_final'] as const

const GATHER_SIZE = 64 * 1024

/** The writing half of a handle. It gathers small texts, and keeps them in order with the stream's writes. */
export class WriteBuffer {
  /** Whether all was written and the sink closed well. */
  finished = false
  readonly #stream: Writable
  readonly #lifecycle: Lifecycle
  readonly #output: Output
  readonly #outbox: WriteQueue
  readonly #newline: string
  readonly #mayHold: SinkControls['mayHoldText']
  readonly #gathered: PendingText
  #sinceLastTurn = 0
  #timer: NodeJS.Immediate | undefined
  #backlog: Promise<void> | undefined
  #sending: Promise<void> | void = undefined
  #finishing = false
  #controller: AbortController | undefined
  #unlink = ignore

  constructor(stream: Writable, output: Output, lifecycle: Lifecycle) {
    this.#stream = stream
    this.#lifecycle = lifecycle
    this.#output = output
    this.#outbox = new WriteQueue(output)
    this.#mayHold = output.opened.channel.outlet?.mayHoldText
    this.#newline = output.opened.options.newline ?? '\n'
    this.#gathered = new PendingText(this.#newline)
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      const controller = (this.#controller = new AbortController())
      this.#unlink = onAbort(this.#output.opened.channel.outlet?.readerGone, (reason) =>
        controller.abort(reason),
      )
      if (this.#stream.destroyed && !this.finished) controller.abort(this.#refusal())
    }
    return this.#controller.signal
  }

  print(...texts: unknown[]): Promise<void> {
    return this.#add(printText(texts))
  }

  puts(...lines: unknown[]): Promise<void> {
    const line = lines[0]
    const isPlain = lines.length === 1 && typeof line === 'string' && this.#output.encoder.accepts(line)
    if (!isPlain || !this.#stream.writable) return this.#add(putsText(lines, this.#newline))
    this.#gathered.addLine(line)
    return this.#sendInTime()
  }

  flush(): Promise<void> {
    if (this.finished) return RESOLVED
    return this.#stream.writable ? this.#after(FLUSH) : this.#whenDone()
  }

  write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
    this.release()
    const [given, done] = typeof encoding === 'function' ? [undefined, encoding] : [encoding, callback]
    // Of a stream that has failed, Node says only that it is destroyed.
    const onWritten = done && this.#stream.destroyed ? () => done(this.#refusal()) : done
    return Writable.prototype.write.call(this.#stream, chunk, given as BufferEncoding, onWritten)
  }

  end(chunk?: unknown, encoding?: unknown, callback?: unknown): Writable {
    this.release()
    return Writable.prototype.end.call(
      this.#stream,
      chunk,
      encoding as BufferEncoding,
      callback as () => void,
    )
  }

  /** Hands the gathered text to the stream. */
  release(): void {
    if (this.#gathered.size === 0 || !this.#stream.writable) return
    const text = this.#takeGathered()
    if (this.#stream.write(text, 'utf8') || this.#backlog) return
    this.#backlog = this.#after('', () => (this.#backlog = undefined))
  }

  _writev(entries: QueuedWrite[], callback: Callback): void {
    try {
      this.#sending = this.#outbox.send(entries)
    } catch (error) {
      return this.#fail(error, callback)
    }
    if (this.#sending) {
      this.#sending.then(
        () => callback(),
        (error) => this.#fail(error, callback),
      )
    } else callback()
  }

  _final(callback: Callback): void {
    const closing = async () => {
      this.#output.encoder.finish()
      this.#finishing = true
      await this.#output.sink.close()
      this.finished = !this.#stream.destroyed
    }
    closing().then(
      () => callback(),
      (error) => this.#fail(error, callback),
    )
  }

  /** Lets go of the sink, by aborting it unless it has been closed. */
  async stop(reason: Error | null): Promise<void> {
    // Node drops its queue on the next tick.
    const queued = (this.#stream as Writable & { writableBuffer: QueuedWrite[] }).writableBuffer
    const unsent = [...queued, { chunk: this.#takeGathered(), encoding: 'utf8' }]
    if (!this.finished) this.#controller?.abort(this.#refusal())
    this.#unlink()
    const { opened, sink } = this.#output
    const grace = opened.channel.outlet?.abortGrace
    const timer = timeLimit(grace) ? setTimeout(() => void opened.closer.abort(reason), grace) : undefined
    try {
      if (!grace || this.#finishing || this.#outbox.broken) return
      await this.#sending
      await this.#outbox.send(unsent)
    } finally {
      await (this.finished ? RESOLVED : sink.abort(reason ?? undefined)).finally(() => clearTimeout(timer))
    }
  }

  #add(text: string | TypeError): Promise<void> {
    if (!this.#stream.writable) return this.#lifecycle.optionallyAwaited(Promise.reject(this.#refusal()))
    if (typeof text !== 'string') return this.#failNow(text)
    // Sent by itself, a text that fails takes none of those before it along.
    if (!this.#output.encoder.accepts(text)) return this.#after(text)
    this.#gathered.add(text)
    return this.#sendInTime()
  }

  #sendInTime(): Promise<void> {
    if (!this.#output.buffersText && this.#stream.writableLength === 0 && !this.#stream.writableCorked) {
      return this.#mayHold?.(this.#sendHeld) && this.#gathered.size < GATHER_SIZE ? RESOLVED : this.#sendNow()
    }
    if (this.#gathered.size < GATHER_SIZE) {
      this.#timer ??= setImmediate(() => this.release())
      return this.#backlog ?? RESOLVED
    }
    this.release()
    return this.#backlog ?? nextTurn()
  }

  readonly #sendHeld = () => void (this.#gathered.size > 0 && this.#stream.writable && this.#sendNow())

  #sendNow(): Promise<void> {
    const text = this.#takeGathered()
    try {
      const sending = this.#outbox.send([{ chunk: text, encoding: 'utf8' }])
      if (sending) return this.#lifecycle.optionallyAwaited(sending.catch((error) => this.#failNow(error)))
    } catch (error) {
      return this.#failNow(error)
    }
    // A loop of awaited writes that never wait must still let timers and signals in.
    if ((this.#sinceLastTurn += text.length + 64) < GATHER_SIZE) return RESOLVED
    this.#sinceLastTurn = 0
    return nextTurn()
  }

  /** Writes `chunk`, and resolves a turn of the event loop after it has gone out. */
  #after(chunk: string | Buffer, onWritten = ignore): Promise<void> {
    return this.#lifecycle.optionallyAwaited(
      new Promise((resolve, reject) => {
        this.#stream.write(chunk, 'utf8', (error) =>
          error ? reject(this.#refusal()) : setImmediate(() => resolve(onWritten())),
        )
      }),
    )
  }

  #takeGathered(): string {
    const text = this.#gathered.take()
    clearImmediate(this.#timer)
    this.#timer = undefined
    return text
  }

  #fail(error: unknown, callback: Callback): void {
    this.#lifecycle.fail(error)
    callback(toError(error))
  }

  #failNow(error: unknown): Promise<void> {
    this.#lifecycle.fail(error)
    return this.#whenDone()
  }

  #whenDone(): Promise<void> {
    return this.#lifecycle.optionallyAwaited(
      this.#lifecycle.released.then(() => {
        if (!this.finished) throw this.#refusal()
      }),
    )
  }

  #refusal(): Error {
    return this.#lifecycle.failure ?? this.#stream.errored ?? this.#lifecycle.closedError('write to')
  }
}
