// Promise-based reading and writing of chunks, on top of event-based producers and Node streams.
import type { Socket } from 'node:net'
import type { Readable, Writable } from 'node:stream'
import { deferred, type Deferred } from '../promises.js'
import { Queue } from '../queue.js'

export type Callback = (error?: Error | null) => void

const DEFAULT_HIGH_WATER_MARK = 256 * 1024

/** A queue of chunks with backpressure. All chunks that were pushed before an error are read before it is thrown. */
export class ChunkQueue {
  /** The number of bytes pushed so far. */
  received = 0
  /** Whether the producer has ended normally. There may still be chunks to read. */
  complete = false
  readonly #setFlowing: (flowing: boolean) => unknown
  readonly #chunks = new Queue<Buffer>()
  readonly #stopped = deferred()
  /** How many more bytes can be queued before the producer is paused. */
  #capacity: number
  #done = false
  #error: Error | undefined
  #readable: Deferred<void> | undefined

  /** `setFlowing` is called with `false` to pause the producer, and with `true` to resume it. */
  constructor(setFlowing: (flowing: boolean) => unknown, highWaterMark = DEFAULT_HIGH_WATER_MARK) {
    this.#setFlowing = setFlowing
    this.#capacity = highWaterMark
  }

  /** Whether no more chunks can arrive, because of `end()`, `fail()` or `stop()`. */
  get done(): boolean {
    return this.#done
  }

  /** Resolves when no more chunks can arrive. */
  get stopped(): Promise<void> {
    return this.#stopped.promise
  }

  /** Whether `read()` would have to wait. */
  get wouldBlock(): boolean {
    return this.#chunks.length === 0 && !this.#done
  }

  /** Resolves to the next chunk, or to `null` at the end. */
  async read(): Promise<Buffer | null> {
    while (this.wouldBlock) {
      this.#readable ??= deferred()
      await this.#readable.promise
    }
    const chunk = this.#chunks.shift()
    if (chunk) {
      this.addCapacity(chunk.length)
      return chunk
    }
    if (this.#error) throw this.#error
    return null
  }

  /** Lets the producer push this many more bytes before it is paused. */
  addCapacity(bytes: number): void {
    const wasPaused = this.#capacity <= 0
    this.#capacity += bytes
    if (wasPaused && this.#capacity > 0 && !this.#done) this.#setFlowing(true)
  }

  push(chunk: Buffer): void {
    if (this.#done) return
    this.received += chunk.length
    this.#chunks.push(chunk)
    this.#capacity -= chunk.length
    if (this.#capacity <= 0) this.#setFlowing(false)
    this.#wakeReader()
  }

  end(): void {
    if (!this.#done) this.complete = true
    this.#finish()
  }

  /** Makes `read()` throw `error` after the queued chunks have been read. */
  fail(error: Error): void {
    if (this.#done) return
    this.#error = error
    this.stop()
  }

  /** Ignores any further chunks. Those that are already queued can still be read. */
  stop(): void {
    this.#finish()
  }

  #finish(): void {
    this.#done = true
    this.#stopped.resolve()
    this.#wakeReader()
  }

  #wakeReader(): void {
    this.#readable?.resolve()
    this.#readable = undefined
  }
}

/**
 * Reads the chunks of a Node stream. Unlike the stream's own iterator, it keeps chunks that arrived before an error.
 * It starts listening immediately, because Node discards a child's unread output when the child exits.
 */
export class StreamReader extends ChunkQueue {
  readonly #stream: Readable & { recycle?(chunk: Buffer): void }

  constructor(stream: Readable, highWaterMark?: number) {
    super((flowing) => (flowing ? stream.resume() : stream.pause()), highWaterMark)
    this.#stream = stream
    stream.on('data', (chunk: Buffer) => this.push(chunk))
    stream.on('end', () => this.end())
    stream.on('error', (error) => this.fail(error))
    stream.on('close', () => {
      if (!this.done) this.fail(new Error('the stream closed before it ended'))
    })
  }

  /** Gives a chunk that is no longer needed back to the stream, if the stream can reuse its memory. */
  recycle(chunk: Buffer): void {
    this.#stream.recycle?.(chunk)
  }

  /** Sets whether the stream keeps the process alive, if it is a socket that is still being read. */
  setRef(ref: boolean): void {
    if (this.done) return
    const socket = this.#stream as Partial<Socket>
    if (ref) socket.ref?.()
    else socket.unref?.()
  }

  /** Also queues the data that the stream has buffered, and then destroys the stream. */
  override stop(): void {
    if (this.done) return
    this.#stream.removeAllListeners('data').pause()
    const buffered = this.#stream.readableLength > 0 ? (this.#stream.read() as Buffer | null) : null
    if (buffered) this.push(buffered)
    super.stop()
    this.#stream.destroy()
  }
}

/** Resolves when `stream` has written the chunk. Rejects if it closes first, since a destroyed stream may never call back. */
export function writeTo(stream: Writable, chunk: Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    const onClose = () => reject(stream.errored ?? new Error('the stream closed during a write'))
    stream.once('close', onClose)
    stream.write(chunk, (error) => {
      stream.off('close', onClose)
      if (error) reject(error)
      else resolve()
    })
  })
}
