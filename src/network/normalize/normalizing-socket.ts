import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'
import { codeOf, toError } from '../../errors.js'
import type { HeaderMap } from '../../spec/options/headers.js'
import { ignore } from '../../system/promises.js'
import type { Callback } from '../../system/streams/chunks.js'
import { setImmediate, setTimeout } from '../../system/timers.js'
import { ResponseNormalizer } from './response-normalizer.js'

// undici writes these header names in lowercase, but some devices recognize only the usual capitalization.
const LOWERCASED_HEADERS = /\n(host|connection|content-length|transfer-encoding):/g
const WRITE_ERROR_DELAY_MS = 100

/** Sits between undici and the real socket. It normalizes incoming responses and outgoing header names. */
export class NormalizingSocket extends Duplex {
  /**
   * The reason why the connection ended before the response did. It is recorded here because undici mistakes
   * a connection reset for the normal end of a body that has no length.
   */
  failure: Error | undefined
  readonly #socket: Socket
  readonly #normalizer = new ResponseNormalizer((bytes) => this.push(bytes))
  /** The headers of the next request, until they are written. */
  #requestHeaders: HeaderMap | undefined

  constructor(socket: Socket) {
    super({ decodeStrings: false, allowHalfOpen: true })
    this.#socket = socket
    socket.on('data', (chunk: Buffer) => this.#onData(chunk)).resume()
    socket.on('end', () => this.#onEnd())
    socket.on('error', (error) => this.#onError(error))
    this.on('error', ignore)
  }

  /** Whether the connection can carry another request. */
  get reusable(): boolean {
    return !this.destroyed && !this.#normalizer.repaired && !this.#socket.readableEnded && !this.failure
  }

  /** Whether any byte of the response has arrived. */
  get responseStarted(): boolean {
    return this.#normalizer.responseStarted
  }

  /** Must be called before each request. */
  beginRequest(method: string, headers: HeaderMap, hasBody: boolean): void {
    this.#normalizer.expectResponse(method)
    this.#requestHeaders = headers
    if (hasBody) delayWriteErrors(this.#socket)
  }

  /** Applies backpressure to the real socket, not the parser, so that no data is stuck between them if it fails. */
  setFlowing(flowing: boolean): void {
    if (flowing) this.#socket.resume()
    else this.#socket.pause()
  }

  ref(): this {
    this.#socket.ref()
    return this
  }

  unref(): this {
    this.#socket.unref()
    return this
  }

  override _read(): void {}

  override _writev(
    entries: { chunk: Buffer | string; encoding: BufferEncoding }[],
    callback: Callback,
  ): void {
    const socket = this.#socket
    // A failed write is handled by the socket's 'error' listener instead.
    const onWritten: Callback = (error) => {
      if (!error) callback()
    }
    if (entries.length > 1) socket.cork()
    for (const [index, { chunk, encoding }] of entries.entries()) {
      const isLast = index === entries.length - 1
      socket.write(this.#restoreHeaderCase(chunk), encoding, isLast ? onWritten : undefined)
    }
    if (entries.length > 1) socket.uncork()
  }

  override _destroy(error: Error | null, callback: Callback): void {
    this.#socket.destroy()
    callback(error)
  }

  /** Changes only the first chunk of a request, which contains the headers. */
  #restoreHeaderCase(chunk: Buffer | string): Buffer | string {
    const headers = this.#requestHeaders
    this.#requestHeaders = undefined
    if (!headers || typeof chunk !== 'string') return chunk
    return chunk.replace(
      LOWERCASED_HEADERS,
      (_, name: string) => `\n${headers.get(name)?.name ?? capitalize(name)}:`,
    )
  }

  #onData(chunk: Buffer): void {
    if (this.failure) return
    const isUnexpected = this.#normalizer.state === 'idle'
    try {
      this.#normalizer.write(chunk)
      if (isUnexpected) this.#fail(resetError('the server sent data without a request'))
    } catch (error) {
      this.#fail(toError(error))
    }
  }

  #onEnd(): void {
    const { state, responseStarted } = this.#normalizer
    if (state === 'idle') {
      this.push(null)
    } else if (state === 'body-until-close') {
      this.#endUnlessReset()
    } else if (state === 'headers') {
      const when = responseStarted ? 'in the middle of the response headers' : 'without a response'
      this.#fail(resetError(`the server closed the connection ${when}`))
    } else {
      this.#fail(resetError('the server closed the connection'))
    }
  }

  /** If a reset arrives together with the last bytes, libuv reports a normal end. A write reveals the reset. */
  #endUnlessReset(): void {
    const probe = 'encrypted' in this.#socket ? '\r\n' : ''
    this.#socket.write(probe, (error) => {
      if (codeOf(error) === 'ECONNRESET') this.#fail(error as Error)
      else if (!this.failure) this.push(null)
    })
  }

  #onError(error: Error): void {
    const socket = this.#socket
    // The write in #endUnlessReset can also fail after a normal close, but with a different code.
    if (socket.readableEnded && codeOf(error) !== 'ECONNRESET') return
    socket.removeAllListeners('data').pause()
    const unread = socket.readableLength > 0 ? (socket.read() as Buffer | null) : null
    if (unread) this.#onData(unread)
    if (this.#normalizer.state === 'idle' && !this.failure) this.push(null)
    else this.#fail(error)
  }

  #fail(error: Error): void {
    if (this.failure) return
    this.failure = error
    // The delay lets the parser consume the bytes that arrived before the error.
    setImmediate(() => this.destroy(new Error(error.message)))
  }
}

function resetError(message: string): Error {
  return Object.assign(new Error(message), { code: 'ECONNRESET' })
}

function capitalize(headerName: string): string {
  return headerName.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())
}

const patchedSockets = new WeakSet<Socket>()

/**
 * A server that rejects an upload sends its response and closes the connection. The next write then fails, and Node
 * destroys the socket with the response still unread. Delaying the write error leaves time to read the response.
 */
function delayWriteErrors(socket: Socket): void {
  if (patchedSockets.has(socket)) return
  patchedSockets.add(socket)
  function withDelay(callback: Callback): Callback {
    return (error) => {
      if (error && !socket.destroyed) setTimeout(callback, WRITE_ERROR_DELAY_MS, error)
      else callback(error)
    }
  }
  const write = socket._write.bind(socket)
  const writev = socket._writev?.bind(socket)
  socket._write = (chunk, encoding, callback) => write(chunk, encoding, withDelay(callback))
  if (writev) socket._writev = (chunks, callback) => writev(chunks, withDelay(callback))
}
