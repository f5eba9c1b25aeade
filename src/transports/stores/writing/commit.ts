// The last step of an upload, which makes it take effect, and the checks of mode `wx`.
import { OpenError, toError, type HttpError } from '../../../errors.js'
import type { Exchange } from '../../../network/http/exchange.js'
import type { HttpResponse } from '../../../network/http/response.js'
import { fileError, withMessage } from '../../file/fs-helpers.js'
import type { StoreClient } from '../client.js'
import { ErrorResponse, isErrorResponse, type TextResponse } from '../errors/error-response.js'
import type { Commit } from '../provider.js'
import { isStored, type Upload } from './read-back.js'

// After one of these statuses, or no response at all, the request may or may not have taken effect.
const AMBIGUOUS_STATUSES = [500, 502, 504]
// A read is rejected in these ways only if there is an object: it is archived, or it needs the customer's key.
const UNREADABLE_OBJECT =
  /^(InvalidObjectState|BlobArchived|BlobBeingRehydrated)\b|UsesCustomerSpecifiedEncryption|EncryptedWithCustomerEncryptionKey|stored using a form of Server Side Encryption|encryption parameters are not applicable|kms:Decrypt|^KMS\./
// With write-only permissions, the condition on the write is the only possible check.
const READ_DENIED_CODE = /^(AccessDenied|AuthorizationPermissionMismatch)$/

interface CommitOptions {
  /** Whether to ask the store to reject the commit if the object exists. */
  ifAbsent: boolean
  upload: Upload
  signal: AbortSignal
}

/** Resolves to the store's response, or to `undefined` if that was lost but the object is stored. */
export async function commitUpload(
  client: StoreClient,
  commit: Commit,
  options: CommitOptions,
): Promise<HttpResponse | undefined> {
  const { ifAbsent, upload, signal } = options
  const attempts: Promise<boolean>[] = []
  const send = (condition: Record<string, string> | undefined) => {
    const request = { ...commit.request, headers: { ...commit.request.headers, ...condition } }
    return client.request(request, signal, (exchange) => attempts.push(mayHaveSucceeded(exchange)))
  }
  let error: Error
  try {
    let result = await send(ifAbsent ? client.provider.ifAbsentHeaders : undefined)
    // 501 Not Implemented: this store does not support conditional writes.
    if (ifAbsent && result.response.status === 501) result = await send(undefined)
    if (!isErrorResponse(result) && commit.isConfirmed(result)) return result.response
    error = commitError(client, result, ifAbsent)
  } catch (thrown) {
    error = toError(thrown)
  }

  // If a response was lost, the retry may have failed only because the first attempt succeeded.
  const isAmbiguous = (await Promise.all(attempts)).includes(true)
  const wasStored = isAmbiguous && (await isStored(client, upload, signal))
  if (wasStored) return undefined
  if (wasStored === false || signal.aborted || deniesEveryAttempt(client, error)) throw error
  throw withMessage(
    error,
    `${error.message.replace(/\.?$/, '.')} The upload may still have taken effect: its response was lost, and the object cannot be read.`,
  )
}

function commitError(client: StoreClient, result: TextResponse, ifAbsent: boolean): Error {
  const { name } = client.location
  if (!isErrorResponse(result)) {
    return new OpenError(
      'ERR_BAD_RESPONSE',
      `The store did not confirm the upload of ${name}. Check the endpoint, and write the object again.`,
    )
  }
  const exists =
    result.response.status === 412 ||
    /^(BlobAlreadyExists|PreconditionFailed)$/.test(new ErrorResponse(result).code)
  return exists && ifAbsent ? fileError('EEXIST', name) : client.toHttpError(result)
}

/** Google and Azure can deny a retry only because the first attempt created the object. S3 has one permission for both. */
function deniesEveryAttempt({ provider }: StoreClient, error: Error): boolean {
  const { storeCode = '' } = error as Partial<HttpError>
  if (storeCode === 'AccessDenied') return provider.optionName === 's3'
  return /^(SignatureDoesNotMatch|InvalidAccessKeyId)$/.test(storeCode)
}

function mayHaveSucceeded(exchange: Exchange): Promise<boolean> {
  return exchange.response.then(
    ({ status }) => status < 300 || AMBIGUOUS_STATUSES.includes(status),
    () => exchange.sent,
  )
}

/** Throws `EEXIST` if the store shows that the object exists. It uses GET, because an error for HEAD has no code. */
export async function assertAbsent(client: StoreClient, signal: AbortSignal | undefined): Promise<void> {
  const headers = { ...client.provider.readHeaders, Range: 'bytes=0-0' }
  const result = await client.request({ method: 'GET', role: 'part', headers }, signal)
  const { status, code, explanation } = new ErrorResponse(result)
  // 416 means that the object exists but is empty.
  const exists = status < 300 || status === 416 || UNREADABLE_OBJECT.test(explanation)
  if (exists) throw fileError('EEXIST', client.location.name)
  if (status !== 404 && !READ_DENIED_CODE.test(code)) throw client.toHttpError(result)
}
