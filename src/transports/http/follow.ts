// Follows the redirects of a download, and follows them again when the URL that they led to has expired.
import { changedError } from '../../errors.js'
import { discardBody, type HttpResponse, type ResponseStream } from '../../network/http/response.js'
import { sendWithRetries } from '../../network/http/retry.js'
import type { Resend } from '../../network/ranges/requests.js'
import type { Retries } from '../../network/retries.js'
import { withHeaders } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { ignore } from '../../system/promises.js'
import { RedirectChain } from './redirect-chain.js'
import { isRedirect, redirectError } from './redirect.js'

// Servers report an expired URL with all kinds of statuses, but not with these.
const STATUSES_UNRELATED_TO_EXPIRY = [412, 416, 429, 501, 502, 503, 504]

export interface DownloadRequest {
  target: UrlTarget
  options: OpenOptions
  /** Asks the server not to compress the response. */
  identityEncoding: boolean
}

interface Attempt {
  headers: Record<string, string | undefined>
  onStart?: (stream: ResponseStream) => void
  retries?: Retries
}

/** The last request of a redirect chain. */
export interface LastHop {
  response: HttpResponse
  /** Repeats only this request. */
  resend: Resend
  hasUserRange: boolean
  wasRedirected: boolean
}

/** Sends requests until a response is not a redirect. Resolves to `undefined` if the chain leads to FTP. */
export async function followRedirects(
  chain: RedirectChain,
  { target, options, identityEncoding }: DownloadRequest,
  attempt: Attempt,
): Promise<LastHop | undefined> {
  const { maxRedirects = 20, signal } = options
  for (let redirects = 0; chain.target.scheme !== 'ftp'; redirects++) {
    const baseHeaders = chain.headers(identityEncoding)
    const resend: Resend = (extraHeaders, onStart) => {
      const headers = withHeaders(baseHeaders, extraHeaders)
      const exchange = chain.createExchange(headers)
      onStart(exchange)
      return exchange.fetch({ method: chain.method, headers }, chain.retryable, chain.body?.open())
    }
    const send = () => resend(attempt.headers, attempt.onStart ?? ignore)
    const retries = chain.retryable ? attempt.retries : undefined
    const response = await sendWithRetries(send, { retries, signal })
    const location = isRedirect(response) && maxRedirects > 0 ? response.location : undefined
    if (location === undefined) {
      const hasUserRange = Boolean(baseHeaders.get('range')?.value)
      return { response, resend, hasUserRange, wasRedirected: redirects > 0 }
    }
    await discardBody(response)
    chain.storeCookies(response)
    chain.follow(response, location)
    if (redirects === maxRedirects) {
      const message = `${target.name} redirects more than ${maxRedirects} times. If this is not a redirect loop, raise maxRedirects.`
      throw redirectError('ERR_TOO_MANY_REDIRECTS', message, chain.target.url)
    }
  }
  return undefined
}

/** The URL that a GET request has led to. If it stops working, as a signed URL does, the first URL is asked again. */
export class FinalUrl {
  readonly #request: DownloadRequest
  #hop: LastHop
  #refreshing: Promise<void> | undefined

  constructor(request: DownloadRequest, hop: LastHop) {
    this.#request = request
    this.#hop = hop
  }

  /** A call follows the redirects at most once. Before that, it tries a URL that another call has just found. */
  readonly resend: Resend = async (headers, onStart) => {
    for (let attempts = 0; attempts < 2; attempts++) {
      const hop = this.#hop
      const response = await hop.resend(headers, onStart)
      if (!mayHaveExpired(response, hop)) return response
      await discardBody(response)
      while (this.#refreshing) await this.#refreshing
      if (this.#hop === hop) break
    }
    const following = this.#followAgain({ headers, onStart })
    const finish = () => {
      this.#refreshing = undefined
    }
    this.#refreshing = following.then(finish, finish)
    return following
  }

  async #followAgain(attempt: Attempt): Promise<HttpResponse> {
    const { target, options } = this.#request
    const chain = await RedirectChain.start(target, options, 'r')
    const hop = await followRedirects(chain, this.#request, attempt)
    if (!hop) throw changedError(target.name)
    if (hop.response.status < 300) this.#hop = hop
    return hop.response
  }
}

function mayHaveExpired(response: HttpResponse, { wasRedirected }: LastHop): boolean {
  if (!wasRedirected) return isRedirect(response)
  return response.status >= 300 && !STATUSES_UNRELATED_TO_EXPIRY.includes(response.status)
}
