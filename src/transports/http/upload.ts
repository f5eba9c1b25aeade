import type { Socket } from 'node:net'
import { PassThrough } from 'node:stream'
import { misuse, OpenError } from '../../errors.js'
import type { OpenOptions } from '../../spec/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { handled, ignore } from '../../system/promises.js'
import { writeTo, type Callback } from '../../system/streams.js'
import { setTimeout } from '../../system/timers.js'
import { connectionError, piecesOf } from '../network.js'
import type { HintedChannel, UrlFacts } from '../transport.js'
import { urlFacts } from '../url-facts.js'
import { Exchange } from './exchange.js'
import { isRedirect } from './redirect.js'
import { headersFor } from './request-headers.js'
import { ResponseFacts } from './response-facts.js'
import type { Response } from './response.js'
import { loadUndici } from './undici.js'

const PIECE = 256 * 1024

export async function upload({ url }: UrlTarget, options: OpenOptions): Promise<HintedChannel> {
  const body = new PassThrough().on('error', ignore)
  const headers = headersFor(url, url, options)
  const method = options.method?.toUpperCase() ?? 'PUT'
  const exchange = new Exchange(await loadUndici(), { url, method, headers, body }, options)
  await exchange.connected()
  if (exchange.socket) deferWriteErrors(exchange.socket)
  return new Upload(
    exchange,
    body,
    url,
    headers['content-length'] === undefined ? undefined : Number(headers['content-length']),
  )
}

class Upload implements HintedChannel {
  readonly allOrNothing = true
  readonly size: number | undefined
  facts: UrlFacts & { status?: number }
  readonly #exchange: Exchange
  readonly #body: PassThrough
  /** Settles when the server has had its say. */
  readonly #outcome: Promise<void>
  #onSign: (done: boolean) => void = ignore
  #sent = 0
  #lastByte: Buffer | undefined

  constructor(exchange: Exchange, body: PassThrough, url: URL, size: number | undefined) {
    this.size = size
    this.#exchange = exchange
    this.#body = body
    this.facts = urlFacts(url)
    this.#outcome = handled(exchange.answered.then((response) => this.#judge(response)))
    this.#outcome.catch(() => body.destroy())
  }

  async write(chunk: Buffer): Promise<void> {
    this.#sent += chunk.length
    if (this.#sent > (this.size ?? Infinity)) {
      throw misuse(
        `More was written to ${this.#exchange.name} than its Content-Length of ${this.size} bytes.`,
      )
    }
    // With a Content-Length, the last byte would make the request whole before close() has said so.
    const holds = this.#sent === this.size
    if (holds) this.#lastByte = Buffer.from(chunk.subarray(-1))
    const bytes = holds ? chunk.subarray(0, -1) : chunk
    for (const piece of piecesOf(bytes, PIECE)) await this.#send(piece)
  }

  async close(): Promise<void> {
    if (this.#lastByte) await this.#send(this.#lastByte)
    this.#body.end()
    // Each piece of the answer starts idleTimeout afresh.
    const sign = () => new Promise<boolean>((resolve) => (this.#onSign = resolve))
    const done = this.#outcome.then(() => true)
    while (!(await this.#exchange.wait(Promise.race([done, sign()]))));
    this.#exchange.close()
  }

  abort(): void {
    this.#exchange.close()
    this.#body.destroy()
  }

  async #send(piece: Buffer): Promise<void> {
    await this.#exchange.wait(writeTo(this.#body, piece).catch(() => this.#explainCut()))
  }

  /** When the server stops taking the body, its answer says why. */
  async #explainCut(): Promise<void> {
    await this.#outcome
    if (!this.#refusalAccepted) {
      throw connectionError(this.#exchange.name, 'the server stopped reading the upload')
    }
  }

  get #refusalAccepted(): boolean {
    return (this.facts.status ?? 0) >= 300
  }

  async #judge(response: Response): Promise<void> {
    this.facts = new ResponseFacts(response)
    if (!response.accepted) {
      throw await response.toError(
        isRedirect(response) ? 'An upload is never sent twice: open its Location yourself.' : undefined,
      )
    }
    if (this.#refusalAccepted) return void this.#body.destroy()
    // A mock answers without a look at the body.
    if (this.#body.readableFlowing === null) return void this.#body.resume()
    // A server may send its head early and go on reading. Only the end of its answer shows that it is done.
    await this.#exchange.drain(() => this.#onSign(false))
    if (this.#body.readableEnded) return
    throw new OpenError(
      'ERR_BAD_RESPONSE',
      `${this.#exchange.name} answered ${response.status} before it had the whole upload. Send it again.`,
    )
  }
}

/**
 * A server that refuses an upload answers and hangs up. Node destroys a socket on a failed write, with that
 * answer unread, so the failure is held back until the answer has had time to be read.
 */
function deferWriteErrors(socket: Socket): void {
  const late =
    (callback: Callback): Callback =>
    (error) =>
      error && !socket.destroyed ? void setTimeout(callback, 100, error) : callback(error)
  const write = socket._write.bind(socket)
  const writev = socket._writev?.bind(socket)
  socket._write = (chunk, encoding, callback) => write(chunk, encoding, late(callback))
  if (writev) socket._writev = (chunks, callback) => writev(chunks, late(callback))
}
