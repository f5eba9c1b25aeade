import { PassThrough } from 'node:stream'
import { invalidArgument } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { writeTo } from '../../system/streams/chunks.js'

// Large chunks are split, so that idleTimeout limits a stall and not the time to send a whole chunk.
const MAX_WRITE_SIZE = 256 * 1024

type WaitForWrite = (writing: Promise<void>) => Promise<void>

/** Streams a request body. It enforces the Content-Length, and the request stays incomplete until `end()`. */
export class RequestBodyStream {
  readonly stream = new PassThrough().on('error', ignore)
  readonly #name: string
  readonly #contentLength: number | undefined
  readonly #waitForWrite: WaitForWrite
  #bytesWritten = 0
  #lastByte: Buffer | undefined

  /** `waitForWrite` applies the timeout to each write. */
  constructor(name: string, contentLength: number | undefined, waitForWrite: WaitForWrite) {
    this.#name = name
    this.#contentLength = contentLength
    this.#waitForWrite = waitForWrite
  }

  /** The connection may still refer to `chunk` after this resolves, so the caller must not modify it. */
  async write(chunk: Buffer): Promise<void> {
    this.#bytesWritten += chunk.length
    if (this.#bytesWritten > (this.#contentLength ?? Infinity)) throw this.#lengthError('More')
    // With a Content-Length, the last byte completes the request, so that byte is held back until end().
    const hasLastByte = this.#bytesWritten === this.#contentLength && chunk.length > 0
    if (hasLastByte) this.#lastByte = chunk.subarray(-1)
    const bytes = hasLastByte ? chunk.subarray(0, -1) : chunk
    for (let offset = 0; offset < bytes.length; offset += MAX_WRITE_SIZE) {
      await this.#waitForWrite(writeTo(this.stream, bytes.subarray(offset, offset + MAX_WRITE_SIZE)))
    }
  }

  end(): void {
    if (this.#bytesWritten < (this.#contentLength ?? 0)) throw this.#lengthError('Fewer')
    if (!this.stream.destroyed) this.stream.end(this.#lastByte)
  }

  #lengthError(comparison: 'More' | 'Fewer'): TypeError {
    return invalidArgument(
      `${comparison} bytes were written to ${this.#name} than its Content-Length of ${this.#contentLength}.`,
    )
  }
}
