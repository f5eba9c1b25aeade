import type { HttpError } from '../../../errors.js'
import { httpError } from '../../../network/http/http-error.js'
import type { HttpResponse } from '../../../network/http/response.js'
import { xmlElementText } from '../xml.js'

const RETRYABLE_CODE =
  /^(InternalError|SlowDown|ServerBusy|RequestTimeout|OperationTimedOut|ConditionalRequestConflict|BadDigest|XAmzContentSHA256Mismatch|Md5Mismatch|IncompleteBody|ExpiredToken)$/

/** A response whose body has been read as text. */
export interface TextResponse {
  response: HttpResponse
  text: string
}

/** A store can also report an error in the body of a 200 response. */
export function isErrorResponse({ response, text }: TextResponse): boolean {
  return response.status >= 300 || text.includes('<Error>')
}

/** Interprets an error response from an object store. */
export class ErrorResponse implements TextResponse {
  /** The store's error code, such as `NoSuchBucket`, or an empty string. */
  readonly code: string
  readonly status: number
  readonly response: HttpResponse
  readonly text: string

  constructor({ response, text }: TextResponse) {
    const code = xmlElementText(text, 'Code') ?? response.header('x-ms-error-code') ?? ''
    this.code = code.replace(/[^\w.]/g, '')
    this.status = response.status
    this.response = response
    this.text = text
  }

  get retryable(): boolean {
    return RETRYABLE_CODE.test(this.code)
  }

  /** In milliseconds since the epoch, or `NaN`. The body is preferred, because a proxy can replace the Date header. */
  get serverTime(): number {
    return Date.parse(this.element('ServerTime') ?? '') || this.response.dateHeader('date')
  }

  /** The code and what the store says about it. Paths are left out, because a key can contain any words. */
  get explanation(): string {
    const parts = ['Message', 'Details', 'AuthenticationErrorDetail'].map((name) => this.element(name) ?? '')
    const words = this.status === 404 ? [] : parts.join(' ').split(/\s+/)
    return [this.code, ...words.filter((word) => !word.includes('/'))].join(' ')
  }

  element(name: string): string | undefined {
    return xmlElementText(this.text, name)
  }

  /** The error includes only the code from the body, because the rest can quote the signature and the token. */
  toError(advice: string): HttpError {
    const { code, response } = this
    if (!code) return httpError(response, '', advice)
    const error = httpError(response, `<Error><Code>${code}</Code></Error>`, `${code}: ${advice}`)
    return Object.assign(error, { storeCode: code })
  }
}
