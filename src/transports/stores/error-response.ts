import type { HttpError } from '../../errors.js'
import { httpError } from '../../network/http/http-error.js'
import type { HttpResponse } from '../../network/http/response.js'
import { elementOf, type Answer } from './dialect.js'

/** Codes after which the same request may well succeed. */
const PASSING =
  /^(InternalError|SlowDown|ServerBusy|RequestTimeout|OperationTimedOut|ConditionalRequestConflict|BadDigest|XAmzContentSHA256Mismatch|Md5Mismatch|IncompleteBody|ExpiredToken)$/

/** What a store has said against a request. */
export class ErrorResponse {
  readonly code: string
  readonly #response: HttpResponse
  readonly #text: string

  constructor({ response, text }: Answer) {
    this.code = (elementOf(text, 'Code') ?? response.header('x-ms-error-code') ?? '').replace(/[^\w.]/g, '')
    this.#response = response
    this.#text = text
  }

  get mayPass(): boolean {
    return PASSING.test(this.code)
  }

  /** The store's own text is not passed on, as it can quote the signature and the token. */
  toError(option: string): HttpError {
    const { code } = this
    const error = httpError(
      this.#response,
      code && `<Error><Code>${code}</Code></Error>`,
      `${code && `${code}: `}${this.#advice(option)}`,
    )
    return Object.assign(error, code ? { storeCode: code } : {})
  }

  #advice(option: string): string {
    const { code } = this
    const { status } = this.#response
    const region = this.#response.header('x-amz-bucket-region') ?? elementOf(this.#text, 'Region')
    const skew = Math.abs(this.#response.time('date') - Date.now())
    if (/^(NoSuchBucket|ContainerNotFound)$/.test(code)) {
      return 'The bucket does not exist. Check its name, and the account or endpoint.'
    }
    if (code === 'NoSuchVersion') return 'The object has no such version. Check the option version.'
    if (code === 'NoSuchUpload') {
      return 'The upload was ended by someone else, or by a lifecycle rule. Write it again.'
    }
    if (status === 404) {
      return 'There is no such object. Check its key, which is taken as it stands and has case.'
    }
    if (
      code === 'RequestTimeTooSkewed' ||
      (status === 403 && (skew > 15 * 60_000 || /date header too old/i.test(this.#text)))
    ) {
      return "This machine's clock is too far from the store's. Set the clock."
    }
    if (/Redirect$|^AuthorizationHeaderMalformed$|^IllegalLocation/.test(code) || status === 301) {
      return `The bucket is in another region. Pass { ${option}: { region: '${/^[\w-]+$/.test(region ?? '') ? region : 'its region'}' } }, or check the endpoint.`
    }
    if (/^(SignatureDoesNotMatch|AuthenticationFailed)$/.test(code)) {
      return 'The secret is wrong. Check the key, the token or the signature that was given.'
    }
    if (code === 'InvalidAccessKeyId') {
      return 'The store does not know this access key. Check it, and the endpoint.'
    }
    if (/Token/.test(code) || status === 401) {
      return `The credentials are missing, wrong or expired. Renew them, or give them by a function in the option ${option}.`
    }
    if (status === 403) {
      return 'These credentials have no right to do this. Check them and the policy. A missing object can look the same.'
    }
    if (status === 429 || status === 503) {
      return 'The store is throttling. Lower concurrency, or raise retries.'
    }
    if (code === 'EntityTooSmall') {
      return 'The parts are too small for this store. Raise partSize to 5 MiB or more.'
    }
    if (/^(InvalidObjectState|BlobArchived)$/.test(code)) return 'The object is archived. Restore it first.'
    if (status >= 500 || this.mayPass) return 'Try again, or raise retries.'
    return status === 412
      ? "A condition in the request's headers does not hold."
      : 'The store refused the request. Check the key, the headers and the endpoint.'
  }
}
