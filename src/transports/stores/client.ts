import type { HttpError } from '../../errors.js'
import { proxyFor } from '../../network/connections/proxy.js'
import { basicAuth, credentialsIn } from '../../network/credentials.js'
import { defaultHeaders, Exchange } from '../../network/http/exchange.js'
import { errorBody } from '../../network/http/http-error.js'
import { discardBody, type HttpResponse } from '../../network/http/response.js'
import { sendWithRetries } from '../../network/http/retry.js'
import { Retries } from '../../network/retries.js'
import { toFields, toHeaderMap, withHeaders } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { runExitTask } from '../../system/lifetime/exit-task.js'
import { ignore, unlessAborted } from '../../system/promises.js'
import { sleep } from '../../system/timers.js'
import type { Answer, Dialect, Outgoing, Signer, StoreRequest } from './dialect.js'
import { encodeStrictly, type Location } from './location.js'
import { ErrorResponse } from './error-response.js'

export const PASSING_FOR_STORES = [408, 500]

// Keys of the caller's own, who pays, and leases: every request needs these.
const EVERYWHERE =
  /customer-|^x-(goog|ms)-encryption-(key|algorithm)(-sha256)?$|request-payer|expected-bucket-owner|user-project|lease-id|encryption-scope|^user-agent$/
const DESCRIBES =
  /^content-|^(cache-control|expires)$|^x-(amz|goog|ms)-(meta-|acl|grant|storage-class|tag|server-side|encryption|object-lock|blob-|access-tier)/
const CONDITION = /^if-|^x-goog-if-/

// Self-contained, as it runs in a worker. It knows only HTTP proxies.
const LAST_REQUEST = `
  const { origin, proxy, tls, proxyHeaders, ...request } = data
  const client = (url) => require(url.startsWith('https:') ? 'node:https' : 'node:http')
  const send = (url, more) => client(url).request(url, { ...request, ...more }, done).end()
  if (!proxy) send(origin, tls)
  else if (origin.startsWith('http:')) send(proxy, { path: origin + request.path, headers: { ...request.headers, ...proxyHeaders } })
  else {
    const { hostname, port } = new URL(origin)
    const onward = (_, socket) => send(origin, { createConnection: () => require('node:tls').connect({ host: hostname, ...tls, socket }) })
    client(proxy).request(proxy, { method: 'CONNECT', path: hostname + ':' + (port || 443), headers: proxyHeaders }).on('connect', onward).end()
  }`

/** Makes the signed requests for one object. It follows no redirect, so its credentials go to no other host. */
export class StoreClient {
  readonly location: Location
  readonly dialect: Dialect
  readonly options: OpenOptions
  #sign: Signer = ignore

  constructor(location: Location, dialect: Dialect, options: OpenOptions) {
    this.location = location
    this.dialect = dialect
    this.options = dialect.tls ? { ...options, tls: { ...dialect.tls, ...options.tls } } : options
  }

  /** One try. `signal` is in place of the caller's, for a request that is to outlive that. */
  async send(
    request: StoreRequest,
    onStart: (exchange: Exchange) => void = ignore,
    signal = this.options.signal,
    mayMove = true,
  ): Promise<HttpResponse> {
    this.#sign = await unlessAborted(this.dialect.signer(), signal)
    const outgoing = this.#signed(request)
    const exchange = new Exchange(outgoing.origin, { ...this.options, signal }, this.location.name)
    onStart(exchange)
    const response = await exchange.fetch(outgoing, true, request.body)
    if (!mayMove || !this.dialect.relocate?.(response)) return response
    await discardBody(response)
    return this.send(request, onStart, signal, false)
  }

  /** Tries until the store has an answer that another try would not better. `onTry` hears of each. */
  async ask(
    request: StoreRequest,
    signal: AbortSignal | undefined,
    onTry: (exchange: Exchange) => void = ignore,
  ): Promise<Answer> {
    const retries = new Retries(this.options)
    for (let mayAdapt = true; ;) {
      const response = await sendWithRetries(() => this.send(request, onTry, signal), {
        retries,
        signal,
        extraRetryStatuses: PASSING_FOR_STORES,
      })
      // A commit can keep its answer coming for minutes, and may then say in it that it failed.
      const text =
        response.status < 300 && request.method !== 'GET' ? await textOf(response) : await errorBody(response)
      const answer = { response, text: text ?? '' }
      if (isRefusal(answer) && mayAdapt && this.dialect.adapt?.(answer)) {
        mayAdapt = false
        continue
      }
      const unsure = text === undefined || (isRefusal(answer) && new ErrorResponse(answer).mayPass)
      if (!unsure || !retries.take()) return answer
      await sleep(retries.backOff, signal)
    }
  }

  async call(request: StoreRequest, signal: AbortSignal | undefined): Promise<Answer> {
    const answer = await this.ask(request, signal)
    if (isRefusal(answer)) throw this.errorOf(answer)
    return answer
  }

  errorOf(answer: Answer): HttpError {
    return new ErrorResponse(answer).toError(this.dialect.option)
  }

  /** For an exit handler. It uses the credentials of the last request. */
  sendSync(request: StoreRequest): void {
    const { method, origin, path, headers } = this.#signed(request)
    const proxy = proxyFor(origin, this.options)
    if (this.options.dispatcher || proxy?.protocol.startsWith('socks')) return
    const login = proxy && credentialsIn(proxy)
    runExitTask(LAST_REQUEST, {
      method,
      path,
      origin: origin.origin,
      headers: { Host: origin.host, ...toFields(headers) },
      tls: this.options.tls,
      proxy: proxy?.origin,
      proxyHeaders: login ? { 'Proxy-Authorization': basicAuth(login) } : {},
    })
  }

  #signed({ method, query = {}, headers: own = {}, body, role }: StoreRequest): Outgoing {
    const { headers: option } = this.options
    const given = (typeof option === 'function' ? option(new URL(this.location.url)) : option) ?? {}
    const fitting = [...toHeaderMap(given)].filter(
      ([key]) => key !== 'content-length' && key !== 'range' && goesWith(key, role, this.dialect, method),
    )
    const headers = withHeaders(new Map([...defaultHeaders(true), ...fitting]), {
      ...own,
      ...(body && this.dialect.checksum(body)),
      'Content-Length': method === 'GET' || method === 'DELETE' ? undefined : String(body?.length ?? 0),
    })
    const search = Object.entries(query)
      .map((pair) => pair.map(encodeStrictly).join('=').replace(/=$/, ''))
      .join('&')
    const { origin, path } = this.dialect.address
    const outgoing = { method, origin, path: search ? `${path}?${search}` : path, headers }
    this.#sign(outgoing)
    return outgoing
  }
}

function goesWith(key: string, role: StoreRequest['role'], { option }: Dialect, method: string): boolean {
  if (EVERYWHERE.test(key)) return true
  if (CONDITION.test(key)) {
    return role === 'read' || role === 'commit' || (role === 'create' && method === 'PUT')
  }
  // Azure describes an object when its blocks are committed, and the others when an upload begins.
  return DESCRIBES.test(key) ? role === 'create' || (role === 'commit' && option === 'azure') : true
}

export function isRefusal({ response, text }: Answer): boolean {
  return response.status >= 300 || text.includes('<Error>')
}

/** `undefined` if it is cut. */
async function textOf({ stream: reply }: HttpResponse): Promise<string | undefined> {
  let text = ''
  try {
    for (let chunk; text.length < 1024 * 1024 && (chunk = await reply.read());) {
      text = (text + chunk.toString()).trimStart()
    }
    return text
  } catch {
    return undefined
  } finally {
    reply.close()
  }
}
