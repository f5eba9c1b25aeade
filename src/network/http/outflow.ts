import { PassThrough } from 'node:stream'
import { invalidArgument } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { writeTo } from '../../system/streams/chunks.js'

// idleTimeout is to bound a pause, and not the time that a large chunk takes.
const PIECE = 256 * 1024

/** A request's body on its way out. It keeps a stated length, and is not whole before `end()`. */
export class RequestBodyStream {
  readonly stream = new PassThrough().on('error', ignore)
  readonly #name: string
  readonly #size: number | undefined
  readonly #wait: (writing: Promise<void>) => Promise<void>
  #sent = 0
  #lastByte: Buffer | undefined

  /** `wait` puts the time limit on a write. */
  constructor(name: string, size: number | undefined, wait: (writing: Promise<void>) => Promise<void>) {
    this.#name = name
    this.#size = size
    this.#wait = wait
  }

  /** The connection may still hold the chunk when this resolves. */
  async write(chunk: Buffer): Promise<void> {
    this.#sent += chunk.length
    if (this.#sent > (this.#size ?? Infinity)) throw this.#wrongLength('More')
    // With a Content-Length, the last byte would make the request whole before its sender has said so.
    const holds = this.#sent === this.#size && chunk.length > 0
    if (holds) this.#lastByte = chunk.subarray(-1)
    const bytes = holds ? chunk.subarray(0, -1) : chunk
    for (let offset = 0; offset < bytes.length; offset += PIECE) {
      await this.#wait(writeTo(this.stream, bytes.subarray(offset, offset + PIECE)))
    }
  }

  end(): void {
    if (this.#sent < (this.#size ?? 0)) throw this.#wrongLength('Less')
    if (!this.stream.destroyed) this.stream.end(this.#lastByte)
  }

  #wrongLength(how: string): TypeError {
    return invalidArgument(
      `${how} was written to ${this.#name} than its Content-Length of ${this.#size} bytes.`,
    )
  }
}
