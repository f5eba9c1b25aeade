import type { HttpError } from '../../errors.js'
import { httpError } from '../../network/http/http-error.js'
import type { HttpResponse } from '../../network/http/response.js'
import { xmlElementText, type TextResponse } from './provider.js'

const RETRYABLE_CODE =
  /^(InternalError|SlowDown|ServerBusy|RequestTimeout|OperationTimedOut|ConditionalRequestConflict|BadDigest|XAmzContentSHA256Mismatch|Md5Mismatch|IncompleteBody|ExpiredToken)$/

const MAX_CLOCK_SKEW_MS = 15 * 60_000

/** A store can also report an error in the body of a 200 response. */
export function isErrorResponse({ response, text }: TextResponse): boolean {
  return response.status >= 300 || text.includes('<Error>')
}

/** Interprets an error response from an object store. */
export class ErrorResponse {
  /** The store's error code, such as `NoSuchBucket`, or an empty string. */
  readonly code: string
  readonly #response: HttpResponse
  readonly #text: string

  constructor({ response, text }: TextResponse) {
    const code = xmlElementText(text, 'Code') ?? response.header('x-ms-error-code') ?? ''
    this.code = code.replace(/[^\w.]/g, '')
    this.#response = response
    this.#text = text
  }

  get retryable(): boolean {
    return RETRYABLE_CODE.test(this.code)
  }

  /** The error includes only the code from the body, because the rest can quote the signature and the token. */
  toError(optionName: string): HttpError {
    const { code } = this
    const advice = this.#advice(optionName)
    if (!code) return httpError(this.#response, '', advice)
    const error = httpError(this.#response, `<Error><Code>${code}</Code></Error>`, `${code}: ${advice}`)
    return Object.assign(error, { storeCode: code })
  }

  #advice(optionName: string): string {
    const { code } = this
    const { status } = this.#response
    if (/^(NoSuchBucket|ContainerNotFound)$/.test(code)) {
      return 'The bucket does not exist. Check its name, and the account or endpoint.'
    }
    if (code === 'NoSuchVersion') return "The object has no such version. Check the 'version' option."
    if (code === 'NoSuchUpload') {
      return 'Another client or a lifecycle rule ended the upload. Write the object again.'
    }
    if (status === 404) {
      return 'The object does not exist. Check its key, which is case-sensitive and used exactly as written.'
    }
    if (this.#isClockError()) {
      return "This machine's clock differs too much from the store's. Correct the system time."
    }
    if (/Redirect$|^AuthorizationHeaderMalformed$|^IllegalLocation/.test(code) || status === 301) {
      const region = this.#bucketRegion() ?? 'its region'
      return `The bucket is in another region. Pass { ${optionName}: { region: '${region}' } }, or check the endpoint.`
    }
    if (/^(SignatureDoesNotMatch|AuthenticationFailed)$/.test(code)) {
      return 'The secret is wrong. Check the key, token or signature that you provided.'
    }
    if (code === 'InvalidAccessKeyId') {
      return 'The store does not recognize this access key. Check the key and the endpoint.'
    }
    if (/Token/.test(code) || status === 401) {
      return `The credentials are missing, invalid or expired. Renew them, or pass a function that returns them in the '${optionName}' option.`
    }
    if (status === 403) {
      return 'These credentials do not have permission for this request. Check them and the access policy. A missing object can cause the same error.'
    }
    if (status === 429 || status === 503) {
      return "The store is throttling requests. Lower the 'concurrency' option, or raise 'retries'."
    }
    if (code === 'EntityTooSmall') {
      return 'The parts are too small for this store. Raise partSize to 5 MiB or more.'
    }
    if (/^(InvalidObjectState|BlobArchived)$/.test(code)) return 'The object is archived. Restore it first.'
    if (status >= 500 || this.retryable) return "Try again, or raise the 'retries' option."
    if (status === 412) return 'A precondition in the request headers was not met.'
    return 'The store rejected the request. Check the key, the headers and the endpoint.'
  }

  #isClockError(): boolean {
    if (this.code === 'RequestTimeTooSkewed') return true
    if (this.#response.status !== 403) return false
    const skew = Math.abs(this.#response.dateHeader('date') - Date.now())
    return skew > MAX_CLOCK_SKEW_MS || /date header too old/i.test(this.#text)
  }

  /** Returns the region that the response names, if it is safe to print. */
  #bucketRegion(): string | undefined {
    const region = this.#response.header('x-amz-bucket-region') ?? xmlElementText(this.#text, 'Region')
    return region && /^[\w-]+$/.test(region) ? region : undefined
  }
}
