import type { Readable } from 'node:stream'
import type { Dispatcher } from 'undici'
import { codeOf, invalidArgument, OpenError, toError } from '../../errors.js'
import { describeUrl } from '../../spec/describe.js'
import { setHeader, toHeaderObject, type HeaderMap } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { deferred, handled, ignore, onAbort } from '../../system/promises.js'
import { ChunkQueue, StreamReader } from '../../system/streams/chunks.js'
import type { Source } from '../../system/streams/source.js'
import { timersAreFaked } from '../../system/timers.js'
import { VERSION } from '../../version.js'
import { connectionError, withTimeout } from '../errors.js'
import { MalformedResponseError } from '../normalize/normalize-headers.js'
import { Connection, Destination } from './connection.js'
import { RequestBodyStream } from './request-body-stream.js'
import { contentLengthOf, withProxyHeaders } from './request-headers.js'
import { HttpResponse, type ResponseStream } from './response.js'
import { StaleConnectionError } from './retry.js'

export interface HttpRequest {
  method: string
  headers: HeaderMap
  /** Replaces the path of the URL. A `URL` object cannot keep segments such as `..`. */
  path?: string
  body?: Buffer | Readable | undefined
}

// A request body up to this size is sent in one write.
const MAX_SINGLE_WRITE_SIZE = 256 * 1024

/** One HTTP request and its response. It does not follow redirects, retry or decode. */
export class Exchange implements ResponseStream {
  readonly name: string
  readonly options: OpenOptions
  /** Resolves when the response headers arrive. No timeout applies to it. */
  readonly response: Promise<HttpResponse>
  readonly #url: URL
  readonly #deferredResponse = deferred<HttpResponse>()
  readonly #removeAbortListener: () => void
  #destination: Destination | undefined
  #connection: Connection | undefined
  /** Aborts the connection attempt, or a request that is made through the `dispatcher` option. */
  #controller: AbortController | undefined
  #responseBody: ChunkQueue | undefined
  #requestBody: Source | undefined
  #reusedConnection = false
  #sent = false
  #abortError: Error | undefined

  constructor(url: URL, options: OpenOptions, name = describeUrl(url)) {
    this.name = name
    this.options = options
    this.#url = url
    this.response = handled(this.#deferredResponse.promise)
    this.#removeAbortListener = onAbort(options.signal, (reason) => this.#abort(reason))
  }

  /** Whether the whole response has arrived. */
  get complete(): boolean {
    return this.#responseBody?.complete ?? false
  }

  /** Whether the server may have received the request. */
  get sent(): boolean {
    return this.#sent
  }

  /**
   * Connects, unless the exchange already has a usable connection. `allowReuse` must be `false` for a request that
   * cannot be retried, because the server may be closing a pooled connection at this moment.
   */
  async connect(allowReuse: boolean): Promise<void> {
    if (this.options.dispatcher || this.#connection?.socket.reusable) return
    try {
      this.#connection?.destroy()
      this.#destination = new Destination(this.#url, this.options)
      if (this.#abortError) throw this.#abortError
      const pooled = allowReuse ? Connection.takeIdle(this.#destination) : undefined
      this.#reusedConnection = pooled !== undefined
      if (pooled) {
        this.#connection = pooled
      } else {
        this.#controller = new AbortController()
        this.#connection = await Connection.open(this.#destination, this, this.#controller)
      }
      this.#controller = undefined
      if (this.#abortError) throw this.#abortError as Error
    } catch (error) {
      this.close()
      throw error
    }
  }

  /** Connects, sends the request and its body, and waits for the response headers. */
  async fetch(request: HttpRequest, allowReuse: boolean, body?: Buffer | Source): Promise<HttpResponse> {
    if (body && !Buffer.isBuffer(body)) this.#requestBody = body
    await this.connect(allowReuse)
    if (!body || (Buffer.isBuffer(body) && body.length <= MAX_SINGLE_WRITE_SIZE)) {
      this.send({ ...request, body })
    } else {
      await Promise.race([this.response, this.#sendStreaming(request, body)]).catch(ignore)
    }
    return this.waitFor(this.response)
  }

  send({ method, headers, path = this.#url.pathname + this.#url.search, body }: HttpRequest): void {
    this.#sent = true
    const url = this.#url
    const proxy = this.#destination?.forwardProxy
    const request = {
      origin: url.origin,
      path: proxy ? url.origin + path : path,
      method,
      headers: proxy ? withProxyHeaders(headers, proxy, url) : toHeaderObject(headers),
      body: body ?? null,
      headersTimeout: 0,
      bodyTimeout: 0,
    }
    if (!this.#connection) return this.#sendWithDispatcher(request)
    const { client, socket } = this.#connection
    socket.ref()
    socket.beginRequest(method, headers, body !== undefined)
    client.dispatch(request, this.#createHandler(this.#connection))
    // undici starts a streamed body from queueMicrotask, which Jest fakes. This setter starts it immediately.
    if (timersAreFaked()) client.pipelining = 1
  }

  /** Returns the next chunk of the undecoded body. `idleTimeout` applies only while no data is buffered. */
  read(): Promise<Buffer | null> {
    const body = this.#responseBody as ChunkQueue
    return body.wouldBlock ? this.waitFor(body.read()) : body.read()
  }

  /** Reads and discards the rest of the body, without a timeout. */
  async drain(onChunk: () => void): Promise<void> {
    const wrapError = (error: unknown) => Promise.reject(connectionError(this.name, error))
    while (await this.#responseBody?.read().catch(wrapError)) onChunk()
  }

  /** Waits for `promise` within `idleTimeout`. If it rejects or times out, the exchange is aborted. */
  async waitFor<Value>(promise: Promise<Value>): Promise<Value> {
    try {
      return await withTimeout(promise, 'idleTimeout', this)
    } catch (error) {
      this.#abort(error)
      this.close()
      throw error
    }
  }

  /** Destroys the connection, unless the whole response has arrived. */
  close(): void {
    this.#removeAbortListener()
    void this.#requestBody?.abort(undefined)
    if (!this.complete) this.#abort(this.#abortError ?? new Error('the request was aborted'))
  }

  /** Resolves when the body has been sent, or cannot be sent. An error from the body's source aborts the exchange. */
  async #sendStreaming(request: HttpRequest, body: Buffer | Source): Promise<void> {
    // Write errors are ignored: if the server stops reading the body, its response explains why.
    const waitForWrite = (writing: Promise<void>) => this.waitFor(writing.catch(ignore))
    const output = new RequestBodyStream(this.name, contentLengthOf(request.headers), waitForWrite)
    this.send({ ...request, body: output.stream })
    try {
      if (Buffer.isBuffer(body)) {
        await output.write(body)
      } else {
        while (!output.stream.destroyed) {
          const chunk = await body.read()
          if (!chunk) break
          await output.write(Buffer.from(chunk))
        }
      }
      if (!output.stream.destroyed && !this.#abortError) output.end()
    } catch (error) {
      this.#abort(error)
    }
  }

  #createHandler(connection: Connection): Dispatcher.DispatchHandler {
    const { socket } = connection
    const onResponseError = (_: unknown, error: Error) => {
      const cause = socket.failure ?? error
      const wasStale = this.#reusedConnection && !socket.responseStarted
      this.#deferredResponse.reject(
        this.#wrapError(wasStale ? new StaleConnectionError(cause.message) : cause),
      )
      this.#responseBody?.fail(cause instanceof MalformedResponseError ? this.#wrapError(cause) : cause)
    }
    return {
      onRequestStart: ignore,
      onResponseStart: (_, statusCode, headers, statusText) => {
        if (statusCode < 200) return
        this.#responseBody = new ChunkQueue((flowing) => {
          // After the response ends, the connection may belong to another request.
          if (this.#connection === connection) socket.setFlowing(flowing)
        })
        this.#deferredResponse.resolve(new HttpResponse(this.#url, { statusCode, statusText, headers }, this))
      },
      onResponseData: (_, chunk) => {
        if (chunk.length > 0) this.#responseBody?.push(chunk)
      },
      onResponseEnd: () => {
        if (socket.failure) return onResponseError(undefined, socket.failure)
        this.#connection = undefined
        this.#responseBody?.end()
        // The release is deferred because undici is still inside its parser.
        void Promise.resolve().then(() => connection.release())
      },
      onResponseError,
    }
  }

  #sendWithDispatcher(request: Dispatcher.RequestOptions): void {
    if (this.#abortError) return
    this.#controller = new AbortController()
    const onResponse = (data: Dispatcher.ResponseData) => {
      this.#responseBody = new StreamReader(data.body)
      this.#deferredResponse.resolve(new HttpResponse(this.#url, data, this))
    }
    const dispatcher = this.options.dispatcher as Dispatcher
    dispatcher
      .request({ ...request, signal: this.#controller.signal })
      .then(onResponse, (error) => this.#deferredResponse.reject(this.#wrapError(error)))
  }

  #abort(reason: unknown): void {
    this.#abortError ??= toError(reason)
    this.#deferredResponse.reject(reason)
    this.#responseBody?.fail(this.#abortError)
    this.#controller?.abort(reason)
    this.#connection?.destroy()
    this.#connection = undefined
  }

  /** Converts an error from undici or from the socket to one of the library's errors. */
  #wrapError(error: unknown): Error {
    const { message } = error as Error
    if (/^UND_ERR_(INVALID_ARG|NOT_SUPPORTED|REQ_CONTENT_LENGTH)/.test(String(codeOf(error)))) {
      return invalidArgument(`Cannot send the request for ${this.name}: ${message}.`)
    }
    if (error instanceof MalformedResponseError || (error as Error).name === 'HTTPParserError') {
      return new OpenError('ERR_BAD_RESPONSE', `Cannot parse the response from ${this.name}: ${message}.`)
    }
    return connectionError(this.name, error)
  }
}

/** Returns the default request headers. `identityEncoding` asks the server not to compress the response. */
export function defaultHeaders(identityEncoding: boolean): HeaderMap {
  const headers: HeaderMap = new Map()
  setHeader(headers, 'User-Agent', `anyopen/${VERSION}`)
  setHeader(headers, 'Accept', '*/*')
  setHeader(headers, 'Accept-Encoding', identityEncoding ? 'identity' : 'gzip, deflate, br')
  return headers
}
