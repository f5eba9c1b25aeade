import { OpenError } from '../../errors.js'
import { connectionError } from '../../network/failures.js'
import { lengthIn, type Exchange, type HttpRequest } from '../../network/http/exchange.js'
import { toHttpError } from '../../network/http/http-error.js'
import { RequestBodyStream } from '../../network/http/outflow.js'
import { ResponseMetadata } from '../../network/http/response-metadata.js'
import type { HttpResponse } from '../../network/http/response.js'
import { urlMetadata, type UrlMetadata } from '../../network/url-metadata.js'
import { setHeader } from '../../spec/options/headers.js'
import type { UrlTarget } from '../../spec/values.js'
import { handled, ignore } from '../../system/promises.js'
import { clearImmediate, setImmediate } from '../../system/timers.js'
import type { AnyChannel, AnyRequest, SinkControls } from '../transport.js'
import { Chain } from './chain.js'
import { isRedirect } from './redirect.js'

// A body that is written and closed within one turn goes out with its length, if it is no larger than this.
const LARGEST_HELD = 16 * 1024 * 1024

export async function upload(target: UrlTarget, { options, size }: AnyRequest): Promise<AnyChannel> {
  const chain = await Chain.start(target, options, 'w')
  const headers = chain.headers(false)
  if (size !== undefined && !headers.has('content-length')) setHeader(headers, 'Content-Length', String(size))
  const exchange = chain.exchange(headers)
  await exchange.connect(false)
  return new Upload(exchange, { method: chain.method, headers }, target.url)
}

class Upload implements AnyChannel {
  readonly allOrNothing = true
  readonly outlet: SinkControls
  facts: UrlMetadata & { status?: number }
  readonly #exchange: Exchange
  readonly #request: HttpRequest
  /** Settles when the server has had its say. */
  readonly #outcome: Promise<void>
  #onSign: (done: boolean) => void = ignore
  #held: Buffer[] = []
  #heldBytes = 0
  #timer: NodeJS.Immediate | undefined
  #outflow: RequestBodyStream | undefined
  /** Resolves when what was held has gone out. */
  #starting: Promise<RequestBodyStream> | undefined

  constructor(exchange: Exchange, request: HttpRequest, url: URL) {
    this.outlet = { total: lengthIn(request.headers), flush: () => this.#flush() }
    this.#exchange = exchange
    this.#request = request
    this.facts = urlMetadata(url)
    this.#outcome = handled(exchange.answered.then((response) => this.#judge(response)))
    this.#outcome.catch(() => this.#outflow?.stream.destroy())
  }

  async write(chunk: Buffer): Promise<void> {
    // A copy, as the connection may still hold it when the chunk's owner is told to go on.
    const own = Buffer.from(chunk)
    if (this.#starting) return (await this.#starting).write(own)
    this.#held.push(own)
    if ((this.#heldBytes += own.length) > LARGEST_HELD || this.outlet.total !== undefined) await this.#start()
    else this.#timer ??= setImmediate(() => void this.#start())
  }

  async #flush(): Promise<void> {
    if (this.#heldBytes > 0) await this.#start()
  }

  async close(): Promise<void> {
    const { headers } = this.#request
    if (!this.#starting && !headers.has('content-length')) {
      setHeader(headers, 'Content-Length', String(this.#heldBytes))
    }
    const outflow = await this.#start()
    if (!this.#refusalAccepted) outflow.end()
    // Each piece of the answer starts idleTimeout afresh.
    const sign = () => new Promise<boolean>((resolve) => (this.#onSign = resolve))
    const done = this.#outcome.then(() => true)
    while (!(await this.#exchange.wait(Promise.race([done, sign()]))));
    this.#exchange.close()
  }

  abort(): void {
    clearImmediate(this.#timer)
    this.#exchange.close()
    this.#outflow?.stream.destroy()
  }

  #start(): Promise<RequestBodyStream> {
    clearImmediate(this.#timer)
    return (this.#starting ??= handled(this.#sendHeld()))
  }

  async #sendHeld(): Promise<RequestBodyStream> {
    const exchange = this.#exchange
    // The server may have tired of waiting for the first write.
    await exchange.connect(false)
    const wait = (writing: Promise<void>) => exchange.wait(writing.catch(() => this.#explainCut()))
    const outflow = (this.#outflow = new RequestBodyStream(
      exchange.name,
      lengthIn(this.#request.headers),
      wait,
    ))
    exchange.send({ ...this.#request, body: outflow.stream })
    for (const chunk of this.#held.splice(0)) await outflow.write(chunk)
    return outflow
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

  async #judge(response: HttpResponse): Promise<void> {
    const body = (this.#outflow as RequestBodyStream).stream
    this.facts = new ResponseMetadata(response)
    if (!response.accepted) {
      const advice =
        "An upload is never sent twice: open the address in the error's headers.get('location') yourself."
      throw await toHttpError(response, isRedirect(response) ? advice : undefined)
    }
    if (this.#refusalAccepted) return void body.destroy()
    // A mock answers without a look at the body.
    if (body.readableFlowing === null) return void body.resume()
    // A server may send its head early and go on reading. Only the end of its answer shows that it is done.
    await this.#exchange.drain(() => this.#onSign(false))
    if (body.readableEnded) return
    throw new OpenError(
      'ERR_BAD_RESPONSE',
      `${this.#exchange.name} answered ${response.status} before it had the whole upload. ` +
        "If it cannot take chunks, pass a 'Content-Length' in headers, or copy() from a file.",
    )
  }
}
