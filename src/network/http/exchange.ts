import type { Readable } from 'node:stream'
import type { Dispatcher } from 'undici'
import { codeOf, invalidArgument, OpenError, toError } from '../../errors.js'
import { describeUrl } from '../../spec/describe.js'
import { setHeader, toFields, type HeaderMap } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { deferred, handled, ignore, onAbort } from '../../system/promises.js'
import { ChunkQueue, StreamReader } from '../../system/streams/chunks.js'
import type { Source } from '../../system/streams/source.js'
import { timersAreFaked } from '../../system/timers.js'
import { VERSION } from '../../version.js'
import { basicAuth, credentialsIn } from '../credentials.js'
import { connectionError, withTimeout } from '../failures.js'
import { Unreadable } from '../wire/normalize-headers.js'
import { Connection, Destination } from './connection.js'
import { RequestBodyStream } from './outflow.js'
import { HttpResponse, type ResponseStream } from './response.js'
import { StaleConnection } from './retry.js'

export interface HttpRequest {
  method: string
  headers: HeaderMap
  /** In place of the URL's own, which cannot hold segments such as `..`. */
  path?: string
  body?: Buffer | Readable | undefined
}

// Up to this size a body goes out in one write.
const SMALL_BODY = 256 * 1024

/** One request and its response. It does not follow redirects, retry or decode. */
export class Exchange implements ResponseStream {
  readonly name: string
  readonly options: OpenOptions
  /** Has no time limit. */
  readonly answered: Promise<HttpResponse>
  readonly #url: URL
  readonly #answer = deferred<HttpResponse>()
  readonly #stopListening: () => void
  #destination: Destination | undefined
  #connection: Connection | undefined
  /** Stops the connecting, or a dispatcher's request. */
  #cancel: AbortController | undefined
  #body: ChunkQueue | undefined
  #upload: Source | undefined
  #reused = false
  #cutBy: Error | undefined

  constructor(url: URL, options: OpenOptions, name = describeUrl(url)) {
    this.name = name
    this.options = options
    this.#url = url
    this.answered = handled(this.#answer.promise)
    this.#stopListening = onAbort(options.signal, (reason) => this.#cut(reason))
  }

  /** Whether the response has come whole. */
  get complete(): boolean {
    return this.#body?.complete ?? false
  }

  /** Makes sure of a connection. A request that cannot be sent again must not `reuse` one: the server may be closing it. */
  async connect(reuse: boolean): Promise<void> {
    if (this.options.dispatcher || this.#connection?.wire.sound) return
    try {
      this.#connection?.destroy()
      const destination = (this.#destination = new Destination(this.#url, this.options))
      if (this.#cutBy) throw this.#cutBy
      const used = reuse ? Connection.takeIdle(destination) : undefined
      this.#reused = used !== undefined
      this.#connection =
        used ?? (await Connection.open(destination, this, (this.#cancel = new AbortController())))
      this.#cancel = undefined
      if (this.#cutBy) throw this.#cutBy as Error
    } catch (error) {
      this.close()
      throw error
    }
  }

  /** Connects, sends the request with any `body`, and waits for the head of the response. */
  async fetch(request: HttpRequest, reuse: boolean, body?: Buffer | Source): Promise<HttpResponse> {
    if (body && !Buffer.isBuffer(body)) this.#upload = body
    await this.connect(reuse)
    if (!body || (Buffer.isBuffer(body) && body.length <= SMALL_BODY)) this.send({ ...request, body })
    else await Promise.race([this.answered, this.#stream(request, body)]).catch(ignore)
    return this.wait(this.answered)
  }

  send({ method, headers, path = this.#url.pathname + this.#url.search, body }: HttpRequest): void {
    const url = this.#url
    const forwarder = this.#destination?.forwarder
    const fields = forwarder
      ? { ...proxyFields(forwarder, url, headers), ...toFields(headers) }
      : toFields(headers)
    const request = {
      origin: url.origin,
      path: forwarder ? url.origin + path : path,
      method,
      headers: fields,
      body: body ?? null,
      headersTimeout: 0,
      bodyTimeout: 0,
    }
    if (!this.#connection) return this.#sendByDispatcher(request)
    this.#connection.wire.ref().expect(method, headers, body !== undefined)
    const { client } = this.#connection
    client.dispatch(request, this.#handlerFor(this.#connection))
    // undici starts a streamed body from queueMicrotask, which Jest fakes. Setting this starts it at once.
    if (timersAreFaked()) client.pipelining = 1
  }

  /** The next chunk of the body as it came. The time limit runs only while there is nothing to give. */
  read(): Promise<Buffer | null> {
    const body = this.#body as ChunkQueue
    return body.wouldBlock ? this.wait(body.read()) : body.read()
  }

  /** Reads the body to its end and drops it, with no time limit. */
  async drain(onChunk: () => void): Promise<void> {
    while (await this.#body?.read().catch((error) => Promise.reject(connectionError(this.name, error)))) {
      onChunk()
    }
  }

  /** Waits for the server, and cuts the exchange if that fails. */
  async wait<Value>(waiting: Promise<Value>): Promise<Value> {
    try {
      return await withTimeout(waiting, 'idleTimeout', this)
    } catch (error) {
      this.#cut(error)
      this.close()
      throw error
    }
  }

  /** Cuts the connection, unless the response has come whole. */
  close(): void {
    this.#stopListening()
    void this.#upload?.abort(undefined)
    if (!this.complete) this.#cut(this.#cutBy ?? new Error('the request was cut'))
  }

  /** Resolves when the body has gone out, or cannot. A failure of the body itself becomes the exchange's. */
  async #stream(request: HttpRequest, body: Buffer | Source): Promise<void> {
    // When the server stops taking the body, its answer says why.
    const outflow = new RequestBodyStream(this.name, lengthIn(request.headers), (writing) =>
      this.wait(writing.catch(ignore)),
    )
    this.send({ ...request, body: outflow.stream })
    try {
      if (Buffer.isBuffer(body)) await outflow.write(body)
      else {
        for (let chunk; !outflow.stream.destroyed && (chunk = await body.read());) {
          await outflow.write(Buffer.from(chunk))
        }
      }
      if (!outflow.stream.destroyed && !this.#cutBy) outflow.end()
    } catch (error) {
      this.#cut(error)
    }
  }

  #handlerFor(connection: Connection): Dispatcher.DispatchHandler {
    const { wire } = connection
    const onResponseError = (_: unknown, error: Error) => {
      const cause = wire.failure ?? error
      const stale = this.#reused && !wire.answering
      this.#answer.reject(this.#explain(stale ? new StaleConnection(cause.message) : cause))
      this.#body?.fail(cause instanceof Unreadable ? this.#explain(cause) : cause)
    }
    return {
      onRequestStart: ignore,
      onResponseStart: (_, statusCode, headers, statusText) => {
        if (statusCode < 200) return
        this.#body = new ChunkQueue((flows) => this.#connection === connection && wire.flow(flows))
        this.#answer.resolve(new HttpResponse(this.#url, { statusCode, statusText, headers }, this))
      },
      onResponseData: (_, chunk) => void (chunk.length > 0 && this.#body?.push(chunk)),
      onResponseEnd: () => {
        if (wire.failure) return onResponseError(undefined, wire.failure)
        this.#connection = undefined
        this.#body?.end()
        // undici is still inside its parser.
        void Promise.resolve().then(() => connection.release())
      },
      onResponseError,
    }
  }

  #sendByDispatcher(request: Dispatcher.RequestOptions): void {
    if (this.#cutBy) return
    const { signal } = (this.#cancel = new AbortController())
    const receive = (data: Dispatcher.ResponseData) => {
      this.#body = new StreamReader(data.body)
      this.#answer.resolve(new HttpResponse(this.#url, data, this))
    }
    const sending = (this.options.dispatcher as Dispatcher).request({ ...request, signal })
    sending.then(receive, (error) => this.#answer.reject(this.#explain(error)))
  }

  #cut(reason: unknown): void {
    this.#cutBy ??= toError(reason)
    this.#answer.reject(reason)
    this.#body?.fail(this.#cutBy)
    this.#cancel?.abort(reason)
    this.#connection?.destroy()
    this.#connection = undefined
  }

  #explain(error: unknown): Error {
    const { message } = error as Error
    if (/^UND_ERR_(INVALID_ARG|NOT_SUPPORTED|REQ_CONTENT_LENGTH)/.test(String(codeOf(error)))) {
      return invalidArgument(`Cannot send the request for ${this.name}: ${message}.`)
    }
    if (error instanceof Unreadable || (error as Error).name === 'HTTPParserError') {
      return new OpenError('ERR_BAD_RESPONSE', `The reply for ${this.name} cannot be read: ${message}.`)
    }
    return connectionError(this.name, error)
  }
}

export function lengthIn(headers: HeaderMap): number | undefined {
  const value = headers.get('content-length')?.value
  return value === undefined ? undefined : Number(value)
}

function proxyFields(proxy: URL, url: URL, headers: HeaderMap): Record<string, string> {
  const credentials = headers.has('proxy-authorization') ? undefined : credentialsIn(proxy)
  return {
    ...(headers.get('host')?.value ? {} : { Host: url.host }),
    ...(credentials ? { 'Proxy-Authorization': basicAuth(credentials) } : {}),
  }
}

/** What every request has unless its caller says otherwise. `exact` asks for the bytes as they are stored. */
export function defaultHeaders(exact: boolean): HeaderMap {
  const headers: HeaderMap = new Map()
  setHeader(headers, 'User-Agent', `anyopen/${VERSION}`)
  setHeader(headers, 'Accept', '*/*')
  setHeader(headers, 'Accept-Encoding', exact ? 'identity' : 'gzip, deflate, br')
  return headers
}
