import type { Socket } from 'node:net'
import type { Readable, Writable } from 'node:stream'
import { deferred, type Deferred } from '../promises.js'

export type Callback = (error?: Error | null) => void

/** Chunks that are pushed, to be read one at a time. Every chunk that arrived before a failure is delivered. */
export class ChunkQueue {
  /** How many bytes have been pushed. */
  received = 0
  /** Whether the end has come, which may be before the chunks are read. */
  complete = false
  readonly #flow: (flows: boolean) => unknown
  readonly #chunks: Buffer[] = []
  readonly #stopped = deferred()
  #room: number
  #done = false
  #failure: Error | undefined
  #arrival: Deferred<void> | undefined

  /** `flow` tells the producer to pause or to go on. */
  constructor(flow: (flows: boolean) => unknown, readAhead = 256 * 1024) {
    this.#flow = flow
    this.#room = readAhead
  }

  /** Whether no more can arrive. */
  get done(): boolean {
    return this.#done
  }

  /** Resolves when no more can arrive. */
  get stopped(): Promise<void> {
    return this.#stopped.promise
  }

  /** Whether `read()` would have to wait. */
  get wouldBlock(): boolean {
    return this.#chunks.length === 0 && !this.#done
  }

  /** The next chunk, or `null` at the end. */
  async read(): Promise<Buffer | null> {
    while (this.wouldBlock) await (this.#arrival ??= deferred()).promise
    const chunk = this.#chunks.shift()
    if (chunk) this.allow(chunk.length)
    else if (this.#failure) throw this.#failure
    return chunk ?? null
  }

  /** Lets that many more bytes be read ahead. */
  allow(bytes: number): void {
    const paused = this.#room <= 0
    this.#room += bytes
    if (paused && this.#room > 0 && !this.#done) this.#flow(true)
  }

  push(chunk: Buffer): void {
    if (this.#done) return
    this.received += chunk.length
    this.#chunks.push(chunk)
    this.#room -= chunk.length
    if (this.#room <= 0) this.#flow(false)
    this.#wake()
  }

  end(): void {
    this.complete ||= !this.#done
    this.#finish()
  }

  /** Ends the reading with `error`, after what has arrived. */
  fail(error: Error): void {
    if (this.#done) return
    this.#failure = error
    this.stop()
  }

  /** Takes what has arrived as all there is. */
  stop(): void {
    this.#finish()
  }

  #finish(): void {
    this.#done = true
    this.#stopped.resolve()
    this.#wake()
  }

  #wake(): void {
    this.#arrival?.resolve()
    this.#arrival = undefined
  }
}

/**
 * The chunks of a Node stream, whose own iterator drops those that arrived before an error. It listens from the
 * start, because Node discards a child's unread output when the child exits.
 */
export class StreamReader extends ChunkQueue {
  readonly #stream: Readable & { recycle?(chunk: Buffer): void }

  constructor(stream: Readable, readAhead?: number) {
    super((flows) => stream[flows ? 'resume' : 'pause'](), readAhead)
    this.#stream = stream
    stream.on('data', (chunk: Buffer) => this.push(chunk))
    stream.on('end', () => this.end())
    stream.on('error', (error) => this.fail(error))
    stream.on('close', () => this.done || this.fail(new Error('the stream closed before its end')))
  }

  /** Hands a chunk that nobody will look at again to a stream that can use its memory. */
  recycle(chunk: Buffer): void {
    this.#stream.recycle?.(chunk)
  }

  /** Whether a socket that is being read keeps the process alive. */
  setRef(holds: boolean): void {
    if (!this.done) (this.#stream as Partial<Socket>)[holds ? 'ref' : 'unref']?.()
  }

  /** Also destroys the stream. */
  override stop(): void {
    if (this.done) return
    this.#stream.removeAllListeners('data').pause()
    const buffered = this.#stream.readableLength > 0 ? (this.#stream.read() as Buffer | null) : null
    if (buffered) this.push(buffered)
    super.stop()
    this.#stream.destroy()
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
