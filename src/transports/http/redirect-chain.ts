import { invalidArgument } from '../../errors.js'
import {
  basicAuth,
  credentialsIn,
  resolveCredentials,
  type Credentials,
  type CredentialStore,
} from '../../network/credentials.js'
import { defaultHeaders, Exchange } from '../../network/http/exchange.js'
import type { HttpResponse } from '../../network/http/response.js'
import { withoutCredentials } from '../../spec/describe.js'
import {
  assertLatin1,
  isSafeAcrossOrigins,
  setHeader,
  toHeaderMap,
  type HeaderMap,
} from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { CookieJar } from './cookies.js'
import { redirectError, redirectTarget } from './redirect.js'
import type { RequestBody } from './request-body.js'

const BODY_HEADER = /^content-(type|length|encoding|language|location)$/
const IP_ADDRESS = /^[\d.]+$|^\[/

/**
 * Tracks the requests of one `open` call across redirects. It decides what each request may contain,
 * so that credentials are sent only to their own origin.
 */
export class RedirectChain {
  /** The target of the current request. */
  target: UrlTarget
  method: string
  body: RequestBody | undefined
  readonly #firstTarget: UrlTarget
  readonly #options: OpenOptions
  readonly #netrc: CredentialStore | undefined
  #cookies: CookieJar | undefined
  /** Whether a redirect has led from HTTPS to an unencrypted protocol. */
  #downgraded = false
  #bodyDropped = false

  static async start(target: UrlTarget, options: OpenOptions, mode: 'r' | 'w'): Promise<RedirectChain> {
    const hasBody = options.body !== undefined || options.json !== undefined
    if (hasBody && mode === 'w') {
      throw invalidArgument(
        "The options 'body' and 'json' apply only to mode 'r'. In mode 'w', write the body to the handle.",
      )
    }
    let netrc: CredentialStore | undefined
    if (options.netrc) {
      const { loadNetrc } = await import('../../network/netrc.js')
      netrc = await loadNetrc(options)
    }
    const chain = new RedirectChain(target, options, netrc)
    chain.method = options.method?.toUpperCase() ?? defaultMethod(mode, hasBody)
    if (hasBody) {
      const { requestBody } = await import('./request-body.js')
      chain.body = await requestBody(options)
    }
    return chain
  }

  private constructor(target: UrlTarget, options: OpenOptions, netrc: CredentialStore | undefined) {
    this.target = target
    this.method = 'GET'
    this.#firstTarget = target
    this.#options = options
    this.#netrc = netrc
  }

  /** Whether it is safe to send the current request twice. */
  get retryable(): boolean {
    return (this.method === 'GET' || this.method === 'HEAD') && !this.body
  }

  /** The credentials for the current request. The `default` entry of netrc applies only to the first origin. */
  get credentials(): Credentials | undefined {
    const sameOrigin = this.#isSameOrigin
    const url = sameOrigin && credentialsIn(this.#firstTarget.url) ? this.#firstTarget.url : this.target.url
    const auth = sameOrigin ? this.#options.auth : undefined
    const netrc = this.#downgraded ? undefined : this.#netrc
    return resolveCredentials(url, auth, netrc, sameOrigin)
  }

  get #isSameOrigin(): boolean {
    return this.target === this.#firstTarget || this.target.url.origin === this.#firstTarget.url.origin
  }

  /** Builds the headers of the current request. `identityEncoding` asks the server not to compress the response. */
  headers(identityEncoding: boolean): HeaderMap {
    const { url } = this.target
    const { headers: option, decodeContent = true } = this.#options
    const { credentials, body } = this
    const headers = defaultHeaders(identityEncoding || !decodeContent)
    if (credentials) setHeader(headers, 'Authorization', basicAuth(credentials))
    if (body?.type) setHeader(headers, 'Content-Type', body.type)
    if (body?.size !== undefined) setHeader(headers, 'Content-Length', String(body.size))
    const userHeaders = typeof option === 'function' ? option(withoutCredentials(url)) : option
    for (const [key, header] of userHeaders ? assertLatin1(toHeaderMap(userHeaders)) : []) {
      if (this.#shouldSendHeader(key)) headers.set(key, header)
    }
    const userCookie = headers.get('cookie')
    // Setting the Cookie header to `undefined` disables cookies.
    if (this.#cookies && (!userCookie || userCookie.value)) {
      setHeader(headers, userCookie?.name ?? 'Cookie', this.#cookies.header(url, userCookie?.value))
    }
    return headers
  }

  /** Creates an exchange for the current request. As in undici, a Host header also sets the TLS server name. */
  createExchange(headers: HeaderMap): Exchange {
    const { url } = this.target
    const { tls } = this.#options
    const host = headers.get('host')?.value?.replace(/:\d+$/, '')
    const fromHeader = host && !IP_ADDRESS.test(host) ? host : undefined
    const fromOption = url.hostname === this.#firstTarget.url.hostname ? tls?.servername : undefined
    const servername = fromOption ?? fromHeader
    if (servername === tls?.servername) return new Exchange(url, this.#options)
    return new Exchange(url, { ...this.#options, tls: { ...tls, servername } })
  }

  storeCookies(response: HttpResponse): void {
    if (response.header('set-cookie') === undefined) return
    this.#cookies ??= new CookieJar()
    this.#cookies.store(response)
  }

  /** Moves to the target of a redirect, with the method and body that `fetch` would use. */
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
        `${this.target.name} redirects to ${target.name} with status ${status}, but the request body cannot be sent there again. ` +
          'Pass the body as a string, bytes or a Blob, or send it to error.location yourself.',
        target.url,
      )
    }
    this.#downgraded ||= this.target.scheme === 'https' && target.scheme !== 'https'
    this.target = target
  }

  /** Decides whether the current request includes a header from the `headers` option. */
  #shouldSendHeader(key: string): boolean {
    // Headers that describe the body go wherever the body goes.
    if (BODY_HEADER.test(key)) {
      if (this.#bodyDropped) return false
      if (this.body) return true
    }
    return this.#isSameOrigin || typeof this.#options.headers === 'function' || isSafeAcrossOrigins(key)
  }
}

function defaultMethod(mode: 'r' | 'w', hasBody: boolean): string {
  if (mode === 'w') return 'PUT'
  return hasBody ? 'POST' : 'GET'
}
