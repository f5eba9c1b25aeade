import { invalidArgument } from '../../errors.js'
import {
  basicAuth,
  credentialsIn,
  loginFor,
  type Credentials,
  type Logins,
} from '../../network/credentials.js'
import { defaultHeaders, Exchange } from '../../network/http/exchange.js'
import type { HttpResponse } from '../../network/http/response.js'
import { withoutCredentials } from '../../spec/describe.js'
import { isHarmless, setHeader, toHeaderMap, type HeaderMap } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { Cookies } from './cookies.js'
import { redirectError, redirectTarget } from './redirect.js'
import type { RequestBody } from './request-body.js'

/** The requests of one `open`, from hop to hop. It decides what each may carry: credentials stay with their origin. */
export class Chain {
  target: UrlTarget
  method: string
  body: RequestBody | undefined
  readonly first: UrlTarget
  readonly options: OpenOptions
  readonly #netrc: Logins | undefined
  #cookies: Cookies | undefined
  #downgraded = false
  #bodyDropped = false

  static async start(first: UrlTarget, options: OpenOptions, mode: 'r' | 'w'): Promise<Chain> {
    const hasBody = options.body !== undefined || options.json !== undefined
    if (hasBody && mode === 'w') {
      throw invalidArgument(
        "The options 'body' and 'json' are for the mode 'r'. In 'w', write to the handle.",
      )
    }
    const chain = new Chain(
      first,
      options,
      options.netrc ? await (await import('../../network/netrc.js')).netrcOf(options) : undefined,
    )
    chain.method = options.method?.toUpperCase() ?? (mode === 'w' ? 'PUT' : hasBody ? 'POST' : 'GET')
    if (hasBody) chain.body = await (await import('./request-body.js')).requestBody(options)
    return chain
  }

  private constructor(first: UrlTarget, options: OpenOptions, netrc: Logins | undefined) {
    this.first = this.target = first
    this.method = 'GET'
    this.options = options
    this.#netrc = netrc
  }

  /** Whether sending the request twice does no harm. */
  get safe(): boolean {
    return (this.method === 'GET' || this.method === 'HEAD') && !this.body
  }

  /** For this hop. Netrc's `default` entry is for the host that the caller named. */
  get credentials(): Credentials | undefined {
    const atHome = this.#atHome
    const url = atHome && credentialsIn(this.first.url) ? this.first.url : this.target.url
    return loginFor(
      url,
      atHome ? this.options.auth : undefined,
      this.#downgraded ? undefined : this.#netrc,
      atHome,
    )
  }

  get #atHome(): boolean {
    return this.target === this.first || this.target.url.origin === this.first.url.origin
  }

  /** For this hop. `exact` asks for the bytes as they are stored. */
  headers(exact: boolean): HeaderMap {
    const { url } = this.target
    const { headers: option, decodeContent = true } = this.options
    const { credentials, body } = this
    const headers = defaultHeaders(exact || !decodeContent)
    if (credentials) setHeader(headers, 'Authorization', basicAuth(credentials))
    if (body?.type) setHeader(headers, 'Content-Type', body.type)
    if (body?.size !== undefined) setHeader(headers, 'Content-Length', String(body.size))
    const given = typeof option === 'function' ? option(withoutCredentials(url)) : option
    for (const [key, header] of given ? toHeaderMap(given) : []) {
      const ofBody = /^content-(type|length|encoding|language|location)$/.test(key)
      const goes = ofBody ? !this.#bodyDropped && (body ?? this.#mayGo(key)) : this.#mayGo(key)
      if (goes) headers.set(key, header)
    }
    const own = headers.get('cookie')
    // A Cookie of `undefined` turns cookies off.
    if (this.#cookies && (!own || own.value)) {
      setHeader(headers, own?.name ?? 'Cookie', this.#cookies.header(url, own?.value))
    }
    return headers
  }

  /** A new exchange for this hop. As in undici, a Host header names the server to TLS too. */
  exchange(headers: HeaderMap): Exchange {
    const { url } = this.target
    const { tls } = this.options
    const host = headers.get('host')?.value?.replace(/:\d+$/, '')
    const named = url.hostname === this.first.url.hostname ? tls?.servername : undefined
    const servername = named ?? (host && !/^[\d.]+$|^\[/.test(host) ? host : undefined)
    return new Exchange(
      url,
      servername === tls?.servername ? this.options : { ...this.options, tls: { ...tls, servername } },
    )
  }

  noteCookies(response: HttpResponse): void {
    if (response.header('set-cookie') !== undefined) (this.#cookies ??= new Cookies()).take(response)
  }

  /** Moves on to where a redirect leads, with the method and body that fetch would use. */
  follow(response: HttpResponse, location: string): void {
    const target = redirectTarget(response, location)
    const { status } = response
    if ((status === 303 && this.method !== 'HEAD') || (status < 303 && this.method === 'POST')) {
      this.#bodyDropped ||= this.method !== 'GET'
      this.method = 'GET'
      this.body = undefined
    }
    if (this.body && (!this.body.repeatable || target.scheme === 'ftp')) {
      throw redirectError(
        'ERR_REDIRECT_FORBIDDEN',
        `${this.target.name} redirects to ${target.name} with status ${status}, but its body cannot be sent there again. ` +
          "Pass the body as a string, bytes or a Blob, or send it to the error's location.",
        target.url,
      )
    }
    this.#downgraded ||= this.target.scheme === 'https' && target.scheme !== 'https'
    this.target = target
  }

  #mayGo(key: string): boolean {
    return this.#atHome || typeof this.options.headers === 'function' || isHarmless(key)
  }
}
