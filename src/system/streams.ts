import type { Socket } from 'node:net'
import type { Readable, Writable } from 'node:stream'
import { deferred, type Deferred } from './promises.js'

export type Callback = (error?: Error | null) => void

/**
 * Reads a Node stream one chunk at a time. Unlike the stream's own iterator, it delivers every chunk that
 * arrived before an error. It listens from the start, because Node discards a child's unread output when
 * the child exits.
 */
export class Puller {
  /** How many bytes the stream has given. */
  received = 0
  /** Whether the stream reached its end, which may be before its chunks are read. */
  complete = false
  readonly #stream: Readable & { recycle?(chunk: Buffer): void }
  readonly #chunks: Buffer[] = []
  readonly #stopped = deferred()
  #room: number
  #done = false
  #failure: Error | undefined
  #arrival: Deferred<void> | undefined

  constructor(stream: Readable, readAhead = 256 * 1024) {
    this.#stream = stream
    this.#room = readAhead
    stream.on('data', (chunk: Buffer) => this.#receive(chunk))
    stream.on('end', () => {
      this.complete = true
      this.#stop()
    })
    stream.on('error', (error) => this.fail(error))
    stream.on('close', () => {
      if (!this.#done) this.fail(new Error('the stream closed before its end'))
    })
  }

  /** Resolves when no more can arrive. */
  get stopped(): Promise<void> {
    return this.#stopped.promise
  }

  /** Whether `read()` would have to wait. */
  get starved(): boolean {
    return this.#chunks.length === 0 && !this.#done
  }

  /** The next chunk, or `null` at the end. */
  async read(): Promise<Buffer | null> {
    while (this.starved) await (this.#arrival ??= deferred()).promise
    const chunk = this.#chunks.shift()
    if (chunk) this.allow(chunk.length)
    else if (this.#failure) throw this.#failure
    return chunk ?? null
  }

  /** Hands a chunk that nobody will look at again to a stream that can use its memory. */
  recycle(chunk: Buffer): void {
    this.#stream.recycle?.(chunk)
  }

  /** Whether a socket that is being read keeps the process alive. */
  hold(holds: boolean): void {
    if (!this.#done) (this.#stream as Partial<Socket>)[holds ? 'ref' : 'unref']?.()
  }

  /** Lets that many more bytes be read ahead. */
  allow(bytes: number): void {
    this.#room += bytes
    if (this.#room > 0 && !this.#done) this.#stream.resume()
  }

  /** Ends the reading with `error`, after what has arrived. */
  fail(error: Error): void {
    if (this.#done) return
    this.#failure = error
    this.cut()
  }

  /** Takes what has arrived as all there is, and destroys the stream. */
  cut(): void {
    if (this.#done) return
    this.#stream.removeAllListeners('data').pause()
    const buffered = this.#stream.readableLength > 0 ? (this.#stream.read() as Buffer | null) : null
    if (buffered) this.#receive(buffered)
    this.#stop()
    this.#stream.destroy()
  }

  #receive(chunk: Buffer): void {
    this.received += chunk.length
    this.#chunks.push(chunk)
    this.#room -= chunk.length
    if (this.#room <= 0) this.#stream.pause()
    this.#wake()
  }

  #stop(): void {
    this.#done = true
    this.#stopped.resolve()
    this.#wake()
  }

  #wake(): void {
    this.#arrival?.resolve()
    this.#arrival = undefined
  }
}

/** Resolves when `stream` has taken the chunk. A destroyed stream may never call back, so closing rejects. */
export function writeTo(stream: Writable, chunk: Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    const closed = () => reject(stream.errored ?? new Error('the stream closed during a write'))
    stream.once('close', closed)
    stream.write(chunk, (error) => {
      stream.off('close', closed)
      if (error) reject(error)
      else resolve()
    })
  })
}
