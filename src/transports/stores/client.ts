import type { HttpError } from '../../errors.js'
import { defaultHeaders, Exchange } from '../../network/http/exchange.js'
import { peekErrorBody, readErrorBody } from '../../network/http/http-error.js'
import { discardBody, type HttpResponse } from '../../network/http/response.js'
import { sendWithRetries } from '../../network/http/retry.js'
import { sendOnExit } from '../../network/http/send-on-exit.js'
import { Retries } from '../../network/retries.js'
import { withHeaders } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { ignore, unlessAborted } from '../../system/promises.js'
import { sleep } from '../../system/timers.js'
import { correctClock, serverTime } from './clock.js'
import { STORE_RETRY_STATUSES } from './defaults.js'
import { adviceFor } from './errors/advice.js'
import { ErrorResponse, isErrorResponse, type TextResponse } from './errors/error-response.js'
import { encodeRfc3986, type Location } from './location.js'
import type { OutgoingRequest, Provider, Signer, StoreRequest } from './provider.js'
import { UserHeaders } from './user-headers.js'

const MAX_RESPONSE_TEXT_LENGTH = 1024 * 1024
// The region, the clock and the kind of checksum can each be wrong.
const MAX_CORRECTIONS = 3
const CORRECTABLE_STATUSES = [301, 302, 307, 400, 401, 403]

/** Sends signed requests for one object. It never follows redirects, so credentials cannot reach another host. */
export class StoreClient {
  readonly location: Location
  readonly provider: Provider
  readonly options: OpenOptions
  readonly userHeaders: UserHeaders
  #sign: Signer = ignore

  constructor(location: Location, provider: Provider, options: OpenOptions) {
    this.location = location
    this.provider = provider
    this.options = provider.tls ? { ...options, tls: { ...options.tls, ...provider.tls } } : options
    this.userHeaders = new UserHeaders(options.headers, location.url, provider.optionName)
  }

  /**
   * Makes one attempt, and repeats it only if the response shows how to correct the request.
   * Pass `signal` for a request that must continue after the user's signal has aborted.
   */
  async send(
    request: StoreRequest,
    onStart: (exchange: Exchange) => void = ignore,
    signal = this.options.signal,
  ): Promise<HttpResponse> {
    for (let corrections = 0; ; corrections++) {
      this.#sign = await unlessAborted(this.provider.getSigner(signal), signal)
      const outgoing = this.#buildSignedRequest(request)
      const exchange = new Exchange(outgoing.origin, { ...this.options, signal }, this.location.name)
      onStart(exchange)
      const response = await exchange.fetch(outgoing, true, request.body?.bytes)
      if (corrections === MAX_CORRECTIONS || !CORRECTABLE_STATUSES.includes(response.status)) return response
      const errorResponse = await peekErrorBody(response)
      if (!this.#learnFrom(new ErrorResponse(errorResponse), outgoing)) return errorResponse.response
      await discardBody(response)
    }
  }

  /** Sends a request, retries temporary failures, and returns the final response even if it is an error. */
  async request(
    request: StoreRequest,
    signal: AbortSignal | undefined,
    onAttempt: (exchange: Exchange) => void = ignore,
  ): Promise<TextResponse> {
    const retries = new Retries(this.options)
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
      const retryable = text === undefined || (isErrorResponse(result) && new ErrorResponse(result).retryable)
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
    const error = new ErrorResponse(result)
    const { optionName } = this.provider
    const isAnonymous = Boolean(this.options[optionName]?.anonymous)
    return error.toError(adviceFor(error, { optionName, isAnonymous }))
  }

  /** Sends a request from an exit handler, with the credentials of the previous request. */
  sendSync(request: StoreRequest): void {
    sendOnExit(this.#buildSignedRequest(request), this.options)
  }

  /** Returns whether the request would now be different. */
  #learnFrom(error: ErrorResponse, request: OutgoingRequest): boolean {
    const adapted = this.provider.adaptToError?.(error, request) ?? false
    return correctClock(error.response, request.date, error.serverTime) || adapted
  }

  #buildSignedRequest(request: StoreRequest): OutgoingRequest {
    const { provider } = this
    const { method, query = {}, body } = request
    const userHeaders = this.userHeaders.for(request)
    const hasOwnChecksum = userHeaders.has('content-md5') || userHeaders.has('x-ms-content-crc64')
    const headers = withHeaders(new Map([...defaultHeaders(true), ...userHeaders]), {
      ...request.headers,
      ...(body && provider.checksumHeaders(body)),
      // If the user gave a checksum, the store must compare the data with that one.
      ...(hasOwnChecksum && { 'Content-MD5': undefined }),
      'Content-Length': method === 'GET' || method === 'DELETE' ? undefined : String(body?.bytes.length ?? 0),
    })
    const search = formatQuery(query)
    const { origin, path } = provider.address
    const outgoing = {
      method,
      origin,
      path: search ? `${path}?${search}` : path,
      headers,
      date: serverTime(origin),
    }
    this.#sign(outgoing)
    return { ...outgoing, headers: this.userHeaders.encode(headers) }
  }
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
