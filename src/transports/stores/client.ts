import type { HttpError } from '../../errors.js'
import { proxyFor } from '../../network/connections/proxy.js'
import { basicAuth, credentialsIn } from '../../network/credentials.js'
import { defaultHeaders, Exchange } from '../../network/http/exchange.js'
import { readErrorBody } from '../../network/http/http-error.js'
import { discardBody, type HttpResponse } from '../../network/http/response.js'
import { sendWithRetries } from '../../network/http/retry.js'
import { Retries } from '../../network/retries.js'
import { toHeaderObject, toHeaderMap, withHeaders, type HeaderMap } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { runExitTask } from '../../system/lifetime/exit-task.js'
import { ignore, unlessAborted } from '../../system/promises.js'
import { sleep } from '../../system/timers.js'
import { ErrorResponse, isErrorResponse } from './error-response.js'
import { encodeRfc3986, type Location } from './location.js'
import type { OutgoingRequest, Provider, Signer, StoreRequest, TextResponse } from './provider.js'

/** Statuses that are retried for object stores, in addition to the usual HTTP ones. */
export const STORE_RETRY_STATUSES = [408, 500]

const MAX_RESPONSE_TEXT_LENGTH = 1024 * 1024

// Headers that every request needs, such as customer-provided encryption keys, requester pays and leases.
const ALWAYS_SENT_HEADER =
  /customer-|^x-(goog|ms)-encryption-(key|algorithm)(-sha256)?$|request-payer|expected-bucket-owner|user-project|lease-id|encryption-scope|^user-agent$/
const OBJECT_METADATA_HEADER =
  /^content-|^(cache-control|expires)$|^x-(amz|goog|ms)-(meta-|acl|grant|storage-class|tag|server-side|encryption|object-lock|blob-|access-tier)/
const CONDITIONAL_HEADER = /^if-|^x-goog-if-/

// This runs in a worker, so it must be self-contained. It supports HTTP proxies, but not SOCKS.
const SEND_REQUEST_SCRIPT = `
  const { origin, proxy, tls, proxyHeaders, ...request } = data
  const moduleFor = (url) => require(url.startsWith('https:') ? 'node:https' : 'node:http')
  const send = (url, options) => moduleFor(url).request(url, { ...request, ...options }, done).end()
  if (!proxy) {
    send(origin, tls)
  } else if (origin.startsWith('http:')) {
    send(proxy, { path: origin + request.path, headers: { ...request.headers, ...proxyHeaders } })
  } else {
    const { hostname, port } = new URL(origin)
    const tunnel = moduleFor(proxy).request(proxy, { method: 'CONNECT', path: hostname + ':' + (port || 443), headers: proxyHeaders })
    tunnel.on('connect', (_, socket) => {
      send(origin, { createConnection: () => require('node:tls').connect({ host: hostname, ...tls, socket }) })
    })
    tunnel.end()
  }`

/** Sends signed requests for one object. It never follows redirects, so credentials cannot reach another host. */
export class StoreClient {
  readonly location: Location
  readonly provider: Provider
  readonly options: OpenOptions
  #sign: Signer = ignore

  constructor(location: Location, provider: Provider, options: OpenOptions) {
    this.location = location
    this.provider = provider
    this.options = provider.tls ? { ...options, tls: { ...provider.tls, ...options.tls } } : options
  }

  /**
   * Makes one attempt, plus one more if the bucket turns out to be in another region.
   * Pass `signal` for a request that must continue after the user's signal has aborted.
   */
  async send(
    request: StoreRequest,
    onStart: (exchange: Exchange) => void = ignore,
    signal = this.options.signal,
    canSwitchRegion = true,
  ): Promise<HttpResponse> {
    this.#sign = await unlessAborted(this.provider.getSigner(), signal)
    const outgoing = this.#buildSignedRequest(request)
    const exchange = new Exchange(outgoing.origin, { ...this.options, signal }, this.location.name)
    onStart(exchange)
    const response = await exchange.fetch(outgoing, true, request.body)
    const switchedRegion = canSwitchRegion && this.provider.switchRegion?.(response)
    if (!switchedRegion) return response
    await discardBody(response)
    return this.send(request, onStart, signal, false)
  }

  /** Sends a request, retries temporary failures, and returns the final response even if it is an error. */
  async request(
    request: StoreRequest,
    signal: AbortSignal | undefined,
    onAttempt: (exchange: Exchange) => void = ignore,
  ): Promise<TextResponse> {
    const retries = new Retries(this.options)
    let canAdapt = true
    for (;;) {
      const response = await sendWithRetries(() => this.send(request, onAttempt, signal), {
        retries,
        signal,
        extraRetryStatuses: STORE_RETRY_STATUSES,
      })
      // The response to a commit can take minutes, and its body can report a failure despite a 200 status.
      const needsFullBody = response.status < 300 && request.method !== 'GET'
      const text = needsFullBody ? await readText(response) : await readErrorBody(response)
      const result = { response, text: text ?? '' }
      const failed = isErrorResponse(result)
      if (failed && canAdapt && this.provider.adaptToError?.(result)) {
        canAdapt = false
        continue
      }
      const retryable = text === undefined || (failed && new ErrorResponse(result).retryable)
      if (!retryable || !retries.take()) return result
      await sleep(retries.delay, signal)
    }
  }

  /** Like `request()`, but throws for an error response. */
  async requestOrThrow(request: StoreRequest, signal: AbortSignal | undefined): Promise<TextResponse> {
    const result = await this.request(request, signal)
    if (isErrorResponse(result)) throw this.toHttpError(result)
    return result
  }

  toHttpError(result: TextResponse): HttpError {
    return new ErrorResponse(result).toError(this.provider.optionName)
  }

  /** Sends a request from an exit handler, with the credentials of the previous request. */
  sendSync(request: StoreRequest): void {
    const { method, origin, path, headers } = this.#buildSignedRequest(request)
    const proxy = proxyFor(origin, this.options)
    if (this.options.dispatcher || proxy?.protocol.startsWith('socks')) return
    const proxyCredentials = proxy && credentialsIn(proxy)
    runExitTask(SEND_REQUEST_SCRIPT, {
      method,
      path,
      origin: origin.origin,
      headers: { Host: origin.host, ...toHeaderObject(headers) },
      tls: this.options.tls,
      proxy: proxy?.origin,
      proxyHeaders: proxyCredentials ? { 'Proxy-Authorization': basicAuth(proxyCredentials) } : {},
    })
  }

  #buildSignedRequest(request: StoreRequest): OutgoingRequest {
    const { method, query = {}, body } = request
    const userHeaders = [...this.#userHeaders()].filter(([name]) =>
      shouldSendHeader(name, request, this.provider),
    )
    const headers = withHeaders(new Map([...defaultHeaders(true), ...userHeaders]), {
      ...request.headers,
      ...(body && this.provider.checksumHeaders(body)),
      'Content-Length': method === 'GET' || method === 'DELETE' ? undefined : String(body?.length ?? 0),
    })
    const search = formatQuery(query)
    const { origin, path } = this.provider.address
    const outgoing = { method, origin, path: search ? `${path}?${search}` : path, headers }
    this.#sign(outgoing)
    return outgoing
  }

  #userHeaders(): HeaderMap {
    const option = this.options.headers
    const headers = typeof option === 'function' ? option(new URL(this.location.url)) : option
    return toHeaderMap(headers ?? {})
  }
}

/** Whether a header from the `headers` option belongs on this request. */
function shouldSendHeader(name: string, { role, method }: StoreRequest, { optionName }: Provider): boolean {
  if (name === 'content-length' || name === 'range') return false
  if (ALWAYS_SENT_HEADER.test(name)) return true
  if (CONDITIONAL_HEADER.test(name)) {
    return role === 'read' || role === 'commit' || (role === 'create' && method === 'PUT')
  }
  if (OBJECT_METADATA_HEADER.test(name)) {
    // Azure takes an object's metadata when its blocks are committed. The other stores take it when the upload starts.
    return role === 'create' || (role === 'commit' && optionName === 'azure')
  }
  return true
}

/** A parameter with an empty value is written without "=", as in `?uploads`. */
function formatQuery(query: Record<string, string>): string {
  return Object.entries(query)
    .map((pair) => pair.map(encodeRfc3986).join('=').replace(/=$/, ''))
    .join('&')
}

/** Returns `undefined` if the body is truncated. */
async function readText({ stream }: HttpResponse): Promise<string | undefined> {
  let text = ''
  try {
    while (text.length < MAX_RESPONSE_TEXT_LENGTH) {
      const chunk = await stream.read()
      if (!chunk) break
      text = (text + chunk.toString()).trimStart()
    }
    return text
  } catch {
    return undefined
  } finally {
    stream.close()
  }
}
