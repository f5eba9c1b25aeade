import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'
import { codeOf, toError } from '../../errors.js'
import type { HeaderMap } from '../../spec/options/headers.js'
import { ignore } from '../../system/promises.js'
import type { Callback } from '../../system/streams/chunks.js'
import { setImmediate, setTimeout } from '../../system/timers.js'
import { ResponseNormalizer } from './response-normalizer.js'

// undici writes these itself, in lower case, and some devices know them only in the usual one.
const UNDICI_NAMES = /\n(host|connection|content-length|transfer-encoding):/g

/** What undici has for a socket. Replies are mended on their way in, and header names on their way out. */
export class Wire extends Duplex {
  /** Why the connection ended before its reply did. undici takes a reset for the end of a body that has no length. */
  failure: Error | undefined
  readonly #socket: Socket
  readonly #mender = new ResponseNormalizer((bytes) => this.push(bytes))
  #names: HeaderMap | undefined

  constructor(socket: Socket) {
    super({ decodeStrings: false, allowHalfOpen: true })
    this.#socket = socket
    socket.on('data', (chunk: Buffer) => this.#receive(chunk)).resume()
    socket.on('end', () => this.#onEnd())
    socket.on('error', (error) => this.#onError(error))
    this.on('error', ignore)
  }

  /** Whether another request may follow. */
  get sound(): boolean {
    return !this.destroyed && !this.#mender.mended && !this.#socket.readableEnded && !this.failure
  }

  /** Whether any of the reply has come. */
  get answering(): boolean {
    return this.#mender.begun
  }

  /** Comes before each request. */
  expect(method: string, headers: HeaderMap, hasBody: boolean): void {
    this.#mender.expect(method)
    this.#names = headers
    if (hasBody) deferWriteErrors(this.#socket)
  }

  /** Back-pressure is put on the socket and not on the parser, so nothing waits in between when the socket fails. */
  flow(flows: boolean): void {
    this.#socket[flows ? 'resume' : 'pause']()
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

  override _writev(entries: { chunk: Buffer | string; encoding: BufferEncoding }[], done: Callback): void {
    const socket = this.#socket
    if (entries.length > 1) socket.cork()
    for (const [index, { chunk, encoding }] of entries.entries()) {
      // A failure is met as the socket's error.
      socket.write(
        this.#respelt(chunk),
        encoding,
        index === entries.length - 1 ? (error) => error || done() : undefined,
      )
    }
    if (entries.length > 1) socket.uncork()
  }

  override _destroy(error: Error | null, done: Callback): void {
    this.#socket.destroy()
    done(error)
  }

  #respelt(chunk: Buffer | string): Buffer | string {
    const names = this.#names
    this.#names = undefined
    if (!names || typeof chunk !== 'string') return chunk
    return chunk.replace(UNDICI_NAMES, (_, name: string) => `\n${names.get(name)?.name ?? usualCase(name)}:`)
  }

  #receive(chunk: Buffer): void {
    if (this.failure) return
    const unasked = this.#mender.state === 'idle'
    try {
      this.#mender.take(chunk)
      if (unasked) this.#fail(reset('the server spoke unasked'))
    } catch (error) {
      this.#fail(toError(error))
    }
  }

  #onEnd(): void {
    const { state, begun } = this.#mender
    if (state === 'idle') return void this.push(null)
    if (state !== 'rest') {
      return this.#fail(
        reset(
          `the server hung up${state === 'head' ? (begun ? ' inside the head of its reply' : ' without a reply') : ''}`,
        ),
      )
    }
    // When a reset comes with the last bytes, libuv reports a clean end. A write then brings the reset out.
    this.#socket.write('encrypted' in this.#socket ? '\r\n' : '', (error) => {
      if (codeOf(error) === 'ECONNRESET') this.#fail(error as Error)
      else if (!this.failure) this.push(null)
    })
  }

  #onError(error: Error): void {
    const socket = this.#socket
    // The error of that write, to a server that closed in good order.
    if (socket.readableEnded && codeOf(error) !== 'ECONNRESET') return
    socket.removeAllListeners('data').pause()
    const unread = socket.readableLength > 0 ? (socket.read() as Buffer | null) : null
    if (unread) this.#receive(unread)
    if (this.#mender.state === 'idle' && !this.failure) this.push(null)
    else this.#fail(error)
  }

  #fail(error: Error): void {
    if (this.failure) return
    this.failure = error
    // In a later turn, when the parser has had all that came before.
    setImmediate(() => this.destroy(new Error(error.message)))
  }
}

function reset(message: string): Error {
  return Object.assign(new Error(message), { code: 'ECONNRESET' })
}

function usualCase(name: string): string {
  return name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())
}

const deferring = new WeakSet<Socket>()

/**
 * A server that refuses an upload answers and hangs up. Node destroys a socket on a failed write, with that
 * answer unread, so the failure is held back until the answer has had time to be read.
 */
function deferWriteErrors(socket: Socket): void {
  if (deferring.has(socket)) return
  deferring.add(socket)
  const late =
    (callback: Callback): Callback =>
    (error) =>
      error && !socket.destroyed ? void setTimeout(callback, 100, error) : callback(error)
  const write = socket._write.bind(socket)
  const writev = socket._writev?.bind(socket)
  socket._write = (chunk, encoding, callback) => write(chunk, encoding, late(callback))
  if (writev) socket._writev = (chunks, callback) => writev(chunks, late(callback))
}
