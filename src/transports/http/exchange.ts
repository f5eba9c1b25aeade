import type { Socket } from 'node:net'
import type { Readable } from 'node:stream'
import type { Dispatcher } from 'undici'
import { codeOf, misuse } from '../../errors.js'
import { describeUrl } from '../../spec/describe.js'
import type { OpenOptions } from '../../spec/options.js'
import { deferred, handled, onAbort } from '../../system/promises.js'
import { Puller } from '../../system/streams.js'
import { connectionError, inTime } from '../network.js'
import { Connection } from './connection.js'
import { Response } from './response.js'
import type { Undici } from './undici.js'

export interface Request {
  url: URL
  method: string
  headers: Record<string, string>
  body?: Readable
}

/** One request and its response. It does not follow redirects, retry or decode. */
export class Exchange {
  readonly name: string
  readonly options: OpenOptions
  /** Has no time limit. */
  readonly answered: Promise<Response>
  #connection: Connection | undefined
  readonly #controller: AbortController | undefined
  readonly #stopListening: () => void
  readonly #answer = deferred<Response>()
  #body: Puller | undefined

  constructor(undici: Undici, { url, method, headers, body }: Request, options: OpenOptions) {
    this.name = describeUrl(url)
    this.options = options
    // An upload cannot be sent again, so it does not risk a connection that the server is about to close.
    const connection = (this.#connection = options.dispatcher
      ? undefined
      : Connection.to(undici, url, options, !body))
    this.#controller = connection ? undefined : new AbortController()
    const request = {
      origin: url.origin,
      path: (connection?.proxyHeaders ? url.origin : '') + url.pathname + url.search,
      method,
      headers: { ...connection?.proxyHeaders, ...headers },
      body: body ?? null,
      signal: this.#controller?.signal,
      headersTimeout: 0,
      bodyTimeout: 0,
    }
    const sending = connection
      ? undici.request.call(connection.client, request)
      : (options.dispatcher as Dispatcher).request(request)
    sending.then(
      (data) => this.#answer.resolve(this.#receive(url, data)),
      (error) => this.#answer.reject(this.#explain(error)),
    )
    this.answered = handled(this.#answer.promise)
    this.#stopListening = onAbort(options.signal, (reason) => this.#cut(reason))
  }

  get socket(): Socket | undefined {
    return this.#connection?.socket
  }

  async connected(): Promise<void> {
    const connecting = this.#connection?.connecting
    if (connecting) await this.wait(Promise.race([connecting, this.answered]), 'connectTimeout')
  }

  async response(): Promise<Response> {
    await this.connected()
    return this.wait(this.answered)
  }

  /** The next chunk of the body as it came. The time limit runs only while there is nothing to give. */
  read(): Promise<Buffer | null> {
    const body = this.#body as Puller
    return body.starved ? this.wait(body.read()) : body.read()
  }

  /** Reads the body to its end and drops it, with no time limit. */
  async drain(onChunk: () => void): Promise<void> {
    while (await this.#body?.read().catch((error) => Promise.reject(connectionError(this.name, error)))) {
      onChunk()
    }
  }

  /** Waits for the server, and cuts the exchange if that fails. */
  async wait<Value>(
    waiting: Promise<Value>,
    limit: 'connectTimeout' | 'idleTimeout' = 'idleTimeout',
  ): Promise<Value> {
    try {
      return await inTime(waiting, limit, this)
    } catch (error) {
      this.close()
      throw error
    }
  }

  /** Cuts the connection, unless the response has come whole. */
  close(): void {
    this.#stopListening()
    if (this.#connection || (this.#controller && !this.#body?.complete)) {
      this.#cut(new Error('the request was cut'))
    }
  }

  #cut(reason: unknown): void {
    this.#answer.reject(reason)
    this.#body?.fail(reason as Error)
    this.#controller?.abort(reason)
    this.#connection?.destroy()
    this.#connection = undefined
  }

  #receive(url: URL, data: Dispatcher.ResponseData): Response {
    this.#body = new Puller(data.body)
    data.body.once('end', () => {
      this.#connection?.release()
      this.#connection = undefined
    })
    return new Response(url, data, this)
  }

  #explain(error: unknown): Error {
    const refused = codeOf(error) === 'UND_ERR_INVALID_ARG' || codeOf(error) === 'UND_ERR_NOT_SUPPORTED'
    if (refused || codeOf(error) === 'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH') {
      return misuse(`Cannot send the request for ${this.name}: ${(error as Error).message}.`)
    }
    return connectionError(this.name, error)
  }
}
