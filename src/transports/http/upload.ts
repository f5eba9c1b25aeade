import { OpenError } from '../../errors.js'
import { connectionError } from '../../network/errors.js'
import type { Exchange, HttpRequest } from '../../network/http/exchange.js'
import { toHttpError } from '../../network/http/http-error.js'
import { RequestBodyStream } from '../../network/http/request-body-stream.js'
import { contentLengthOf } from '../../network/http/request-headers.js'
import { ResponseMetadata } from '../../network/http/response-metadata.js'
import type { HttpResponse } from '../../network/http/response.js'
import { urlMetadata, type UrlMetadata } from '../../network/url-metadata.js'
import { setHeader } from '../../spec/options/headers.js'
import type { UrlTarget } from '../../spec/values.js'
import { handled, ignore } from '../../system/promises.js'
import { clearImmediate, setImmediate } from '../../system/timers.js'
import type { AnyChannel, AnyRequest, SinkControls } from '../transport.js'
import { RedirectChain } from './redirect-chain.js'
import { isRedirect } from './redirect.js'

// A body up to this size is sent with a Content-Length if it is written and closed in one turn of the event loop.
const MAX_BUFFERED_BYTES = 16 * 1024 * 1024

/** Opens an HTTP URL for writing. What is written becomes the body of a single request. */
export async function upload(target: UrlTarget, { options, size }: AnyRequest): Promise<AnyChannel> {
  const chain = await RedirectChain.start(target, options, 'w')
  const headers = chain.headers(false)
  if (size !== undefined && !headers.has('content-length')) setHeader(headers, 'Content-Length', String(size))
  const exchange = chain.createExchange(headers)
  await exchange.connect(false)
  return new Upload(exchange, { method: chain.method, headers }, target.url)
}

class Upload implements AnyChannel {
  readonly allOrNothing = true
  readonly outlet: SinkControls
  facts: UrlMetadata & { status?: number }
  readonly #exchange: Exchange
  readonly #request: HttpRequest
  /** Settles when the response has been received and checked. */
  readonly #result: Promise<void>
  #onResponseData: () => void = ignore
  /** The chunks that were written before the request started. */
  #buffered: Buffer[] = []
  #bufferedBytes = 0
  #startTimer: NodeJS.Immediate | undefined
  #body: RequestBodyStream | undefined
  /** Set once the request starts. It resolves when the buffered chunks have been sent. */
  #starting: Promise<RequestBodyStream> | undefined

  constructor(exchange: Exchange, request: HttpRequest, url: URL) {
    this.outlet = { total: contentLengthOf(request.headers), flush: () => this.#flush() }
    this.#exchange = exchange
    this.#request = request
    this.facts = urlMetadata(url)
    this.#result = handled(exchange.response.then((response) => this.#checkResponse(response)))
    this.#result.catch(() => this.#body?.stream.destroy())
  }

  async write(chunk: Buffer): Promise<void> {
    // The caller may reuse the chunk once this resolves, while the connection still refers to it.
    const copy = Buffer.from(chunk)
    if (this.#starting) {
      const body = await this.#starting
      return body.write(copy)
    }
    this.#buffered.push(copy)
    this.#bufferedBytes += copy.length
    if (this.#bufferedBytes > MAX_BUFFERED_BYTES || this.outlet.total !== undefined) await this.#start()
    else this.#startTimer ??= setImmediate(() => void this.#start())
  }

  async #flush(): Promise<void> {
    if (this.#bufferedBytes > 0) await this.#start()
  }

  async close(): Promise<void> {
    const { headers } = this.#request
    if (!this.#starting && !headers.has('content-length')) {
      setHeader(headers, 'Content-Length', String(this.#bufferedBytes))
    }
    const body = await this.#start()
    if (!this.#hasErrorStatus) body.end()
    // Each chunk of the response restarts idleTimeout.
    const finished = this.#result.then(() => true)
    let isFinished = false
    while (!isFinished) {
      const progress = new Promise<boolean>((resolve) => {
        this.#onResponseData = () => resolve(false)
      })
      isFinished = await this.#exchange.waitFor(Promise.race([finished, progress]))
    }
    this.#exchange.close()
  }

  abort(): void {
    clearImmediate(this.#startTimer)
    this.#exchange.close()
    this.#body?.stream.destroy()
  }

  #start(): Promise<RequestBodyStream> {
    clearImmediate(this.#startTimer)
    this.#starting ??= handled(this.#sendBuffered())
    return this.#starting
  }

  async #sendBuffered(): Promise<RequestBodyStream> {
    const exchange = this.#exchange
    // The server may have closed the connection while it waited for the first write.
    await exchange.connect(false)
    const waitForWrite = (writing: Promise<void>) =>
      exchange.waitFor(writing.catch(() => this.#onWriteError()))
    const body = new RequestBodyStream(exchange.name, contentLengthOf(this.#request.headers), waitForWrite)
    this.#body = body
    exchange.send({ ...this.#request, body: body.stream })
    for (const chunk of this.#buffered.splice(0)) await body.write(chunk)
    return body
  }

  /** If the server stops reading the body, its response explains why. */
  async #onWriteError(): Promise<void> {
    await this.#result
    if (!this.#hasErrorStatus) {
      throw connectionError(this.#exchange.name, 'the server stopped reading the upload')
    }
  }

  /** Whether the status is 300 or above. `#result` rejects for such a status, unless the `check` option allows it. */
  get #hasErrorStatus(): boolean {
    return (this.facts.status ?? 0) >= 300
  }

  async #checkResponse(response: HttpResponse): Promise<void> {
    const { stream } = this.#body as RequestBodyStream
    this.facts = new ResponseMetadata(response)
    if (!response.accepted) {
      const redirectAdvice =
        "Uploads do not follow redirects. Open the URL in error.headers.get('location') yourself."
      throw await toHttpError(response, isRedirect(response) ? redirectAdvice : undefined)
    }
    if (this.#hasErrorStatus) {
      stream.destroy()
      return
    }
    // A mock dispatcher responds without reading the request body.
    if (stream.readableFlowing === null) {
      stream.resume()
      return
    }
    // A server may send its headers early and keep reading. Only the end of the response shows that it is done.
    await this.#exchange.drain(() => this.#onResponseData())
    if (stream.readableEnded) return
    throw new OpenError(
      'ERR_BAD_RESPONSE',
      `${this.#exchange.name} responded with ${response.status} before it received the whole upload. ` +
        "If it does not support chunked encoding, pass a 'Content-Length' in headers, or copy() from a file.",
    )
  }
}
