// Explains a store's error response in our own words, because its text can quote the signature and the token.
import type { Provider } from '../provider.js'
import type { ErrorResponse } from './error-response.js'

interface Context {
  optionName: Provider['optionName']
  isAnonymous: boolean
}

/** Causes that only the error's text shows. They come first, because their codes are general ones such as AccessDenied. */
const ADVICE_BY_TEXT: [RegExp, string][] = [
  [
    /virtual[ -]host(ed)?[ -]style|PathStyle\w{0,30}(Forbidden|NotAllowed)|SecondLevelDomainForbidden|InvalidPathAccess|path[ -]style.{0,40}not (allowed|supported)/i,
    "The store accepts only addresses of the form bucket.host. Pass { s3: { addressingStyle: 'virtual' } }, or set addressing_style in the AWS profile.",
  ],
  [
    /RequestTimeTooSkewed|date header too old/i,
    "This machine's clock differs too much from the store's. Correct the system time.",
  ],
  [
    /kms:(Decrypt|GenerateDataKey)|^KMS\.|Cloud KMS key/,
    "The object's encryption key cannot be used. Check that the KMS key is enabled, and that this identity may use it.",
  ],
  [
    /stored using a form of Server Side Encryption|UsesCustomerSpecifiedEncryption|EncryptedWithCustomerEncryptionKey/,
    "The object is encrypted with a key of your own. Pass that key in the 'headers' option.",
  ],
  [
    /explicit deny|VPC endpoint policy|VPC Service Controls|service control policy/i,
    'A policy of the bucket, the network or the organization denies this request.',
  ],
  [
    /Signature not valid in the specified time frame|Signed expiry time/,
    'The SAS token has expired, or is not valid yet.',
  ],
  // Azurite has no separate code for this.
  [
    /^AuthorizationFailure Server failed to authenticate/,
    'The key or the SAS token is wrong, or the token has expired. Check it, and the name of the account.',
  ],
  [/must be made to API port/, "The endpoint is MinIO's web console. Use the port of its S3 API."],
]

const ADVICE_BY_CODE: [RegExp, string][] = [
  [
    /^(NoSuchBucket|ContainerNotFound)$/,
    'The bucket does not exist. Check its name, and the account or endpoint.',
  ],
  [
    /^(InvalidBucketName|InvalidResourceName)$/,
    'The store does not allow this name for a bucket or an object.',
  ],
  [/^NoSuchAccessPoint$/, 'The access point does not exist. Check its ARN.'],
  [/^NoSuchVersion$/, "The object has no such version. Check the 'version' option."],
  [/^NoSuchUpload$/, 'Another client or a lifecycle rule ended the upload. Write the object again.'],
  [/^(InvalidObjectState|BlobArchived|BlobBeingRehydrated)$/, 'The object is archived. Restore it first.'],
  [
    /Quota|StorageFull|^(storage_)?cap_exceeded$/i,
    'The bucket or the account is full. Free some space, or raise its quota.',
  ],
  [
    /^(AccountProblem|AllAccessDisabled|AccountIsDisabled|AccountDisabled|UserSuspended|NotSignedUp|NotEntitled|UserProjectAccountProblem)$/,
    'The account or the bucket is disabled, for example because of billing. Ask its owner or the provider.',
  ],
  [
    /Retention|Immutable|ActiveHold|^ObjectLocked/,
    'A retention policy or a hold protects the object, so it cannot be replaced.',
  ],
  [
    /^Lease/,
    'Another client holds a lease on the blob. Wait for it to end, or pass the header x-ms-lease-id.',
  ],
  [
    /^UserProjectMissing$/,
    'The requester pays for this bucket. Name your project in the header x-goog-user-project.',
  ],
  [
    /^(AuthorizationFailure|AuthorizationSourceIPMismatch)$/,
    "The account's firewall, or the SAS token, does not allow requests from this address or to this resource.",
  ],
  [
    /^KeyBasedAuthenticationNotPermitted$/,
    'The account does not allow access keys. Use azure.token or @azure/identity.',
  ],
  [
    /^(AccountRequiresHttps|AuthorizationProtocolMismatch)$/,
    'The store requires HTTPS. Use an https: endpoint.',
  ],
  [/^AccessControlListNotSupported$/, 'The bucket does not allow ACLs. Remove the ACL header.'],
  [
    /^InvalidBlobType$/,
    'The existing blob is an append blob or a page blob, which cannot be replaced. Delete it first.',
  ],
  [/^EntityTooSmall$/, 'The parts are too small for this store. Raise partSize to 5 MiB or more.'],
  [
    /^(EntityTooLarge|RequestBodyTooLarge)$/,
    'The object or a part of it is too large for this store. Try a lower partSize.',
  ],
  [/^KeyTooLong/, "The object's key is too long."],
  [
    /^(BadDigest|InvalidDigest|Md5Mismatch|Crc64Mismatch|XAmzContentChecksumMismatch)$/,
    "The data does not match its checksum. If you passed one in 'headers', check it. Otherwise try again.",
  ],
  [
    /Redirect$|^AuthorizationHeaderMalformed$|^IllegalLocation|^InvalidRegion/,
    'The bucket is in another region or at another endpoint. Check both settings.',
  ],
  [
    /^(SignatureDoesNotMatch|AuthenticationFailed)$/,
    'The secret is wrong, or a proxy has changed the request. Check the key, token or signature that you provided.',
  ],
  [/^InvalidAccessKeyId$/, 'The store does not recognize this access key. Check the key and the endpoint.'],
]

const OTHER_REJECTION = 'The store rejected the request. Check the key, the headers and the endpoint.'

export function adviceFor(error: ErrorResponse, context: Context): string {
  const { explanation } = error
  const advice =
    ADVICE_BY_TEXT.find(([pattern]) => error.code && pattern.test(explanation)) ??
    ADVICE_BY_CODE.find(([pattern]) => pattern.test(error.code))
  return (
    advice?.[1] ??
    generalAdvice(error) ??
    (error.code ? accessAdvice(error, context) : notAStoreAdvice(error, context))
  )
}

function generalAdvice({ status, retryable, code }: ErrorResponse): string | undefined {
  if (status === 429 || status === 503) {
    return "The store is throttling requests. Lower the 'concurrency' option, or raise 'retries'."
  }
  if (status === 407) return 'Put the credentials in the proxy URL.'
  if (status === 412 || status === 304) return 'A precondition in the request headers was not met.'
  if (status === 413) return 'The request is too large for the store or its proxy. Try a lower partSize.'
  if (status > 300 && status < 400) return 'Redirects are not followed. Check the endpoint and the region.'
  if (status === 501 && code) return 'The store does not support this request, or one of its headers.'
  const isTemporary = (status >= 500 && status !== 501) || (retryable && code !== 'ExpiredToken')
  return isTemporary ? "Try again, or raise the 'retries' option." : undefined
}

function accessAdvice({ status, code }: ErrorResponse, { optionName, isAnonymous }: Context): string {
  if (status === 404) {
    return 'The object does not exist. Check its key, which is case-sensitive and used exactly as written.'
  }
  if (isAnonymous && (status === 401 || status === 403 || code === 'PublicAccessNotPermitted')) {
    return `The object is not public, or does not exist. To send credentials, remove the option '${optionName}.anonymous'.`
  }
  if (/Token/.test(code) || status === 401) {
    return `The credentials are missing, invalid or expired. Renew them, or pass a function that returns them in the '${optionName}' option.`
  }
  if (status !== 403) return OTHER_REJECTION
  return 'These credentials do not have permission for this request. Check them and the access policy. A missing object can cause the same error.'
}

/** Every store sends a code with its errors, so this response probably came from something else. */
function notAStoreAdvice({ status }: ErrorResponse, { optionName }: Context): string {
  const isDenied = status === 401 || status === 403
  const causes = [
    status === 404 && 'the object may not exist',
    isDenied && 'a proxy or a firewall may have denied the request',
    optionName === 'gcs' && !isDenied
      ? "the endpoint may be an emulator that has only Google's JSON API, while anyopen needs the XML API"
      : 'the endpoint may not be an object store',
  ]
  return `The response has no error code, so ${causes.filter(Boolean).join(', or ')}.`
}
