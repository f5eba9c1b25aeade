import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import type { ErrorResponse } from '../errors/error-response.js'
import type { Location } from '../location.js'
import { contentMd5Header, ifMatchHeader, type OutgoingRequest, type Provider } from '../provider.js'
import { startMultipartUpload } from '../writing/multipart.js'
import { AwsConfig } from './config.js'
import { awsCredentials, forgetCredentials } from './credentials/credentials.js'
import { REGION_NAME, S3Endpoint, signingRegion } from './endpoints.js'
import { signRequest } from './signature.js'

const WRONG_REGION_STATUSES = [301, 302, 307, 400]

/** What error responses have revealed about a bucket. */
interface BucketState {
  region?: string
  /** Object Lock requires Content-MD5. It is not sent to all buckets, because it would double the hashing time. */
  needsMd5?: boolean
}

// Keyed by the address that the settings give for the bucket.
const bucketStates = new Map<string, BucketState>()

/** Amazon S3, and stores that are compatible with it. */
export function s3Provider({ bucket, key, name }: Location, options: OpenOptions): Provider {
  const { s3 = {}, tls } = options
  const config = new AwsConfig()
  const hasIdentity = Boolean(s3.credentials ?? s3.anonymous)
  if (!hasIdentity || !s3.endpoint) config.assertProfileIsValid()
  if (!hasIdentity || (!s3.endpoint && config.hasEndpoints)) config.assertProfileExists()
  const endpoint = new S3Endpoint(bucket, s3, config)
  const bucketAddress = endpoint.addressOf('', endpoint.region)
  const bucketId = bucketAddress.origin.origin + bucketAddress.path
  const region = () => bucketStates.get(bucketId)?.region ?? endpoint.region
  const remember = (state: BucketState) =>
    bucketStates.set(bucketId, { ...bucketStates.get(bucketId), ...state })

  /** This looks at the request, because a parallel one may have changed the bucket's region already. */
  function isAddressedTo(regionName: string, { origin, headers }: OutgoingRequest): boolean {
    const isSignedForIt = headers.get('authorization')?.value?.includes(`/${regionName}/s3/`) ?? true
    return isSignedForIt && origin.host === endpoint.addressOf(key, regionName).origin.host
  }

  return {
    optionName: 's3',
    maxParts: 10_000,
    needsEqualParts: bucketAddress.origin.hostname.endsWith('.r2.cloudflarestorage.com'),
    versionParameter: 'versionId',
    ifAbsentHeaders: { 'If-None-Match': '*' },
    supportsConditionalCommit: true,
    tls: tls?.ca ? undefined : config.tlsFor(bucketAddress.origin),
    // S3 verifies the SHA-256 as part of the signature, so an unsigned request needs another checksum.
    checksumAlgorithm: s3.anonymous ? 'md5' : 'sha256',
    sameVersionHeaders: ifMatchHeader,
    startMultipartUpload,

    checksumHeaders(body) {
      const headers = s3.anonymous || bucketStates.get(bucketId)?.needsMd5 ? contentMd5Header(body) : {}
      if (!s3.anonymous) headers['X-Amz-Content-Sha256'] = body.digest('sha256').toString('hex')
      return headers
    },

    get address() {
      return endpoint.addressOf(key, region())
    },

    adaptToError(error, request) {
      if (error.code === 'ExpiredToken') forgetCredentials(config)
      const actualRegion = endpoint.accessPoint ? undefined : regionNamedBy(error)
      if (actualRegion && !isAddressedTo(actualRegion, request)) {
        remember({ region: actualRegion })
        return true
      }
      const needsMd5 = error.status === 400 && /Content-MD5.{0,200} required/i.test(error.text)
      if (needsMd5) remember({ needsMd5 })
      return needsMd5 && !request.headers.has('content-md5')
    },

    async getSigner(signal) {
      if (s3.anonymous) return ignore
      const credentials = await awsCredentials({ config, options, name }, signal)
      return (request) =>
        signRequest(request, { service: 's3', region: signingRegion(region()) }, credentials)
    },
  }
}

/** The region in which an error response says that the bucket is. Only the name is taken, never a host. */
function regionNamedBy(error: ErrorResponse): string | undefined {
  if (!WRONG_REGION_STATUSES.includes(error.status)) return undefined
  const host = error.element('Endpoint') ?? ''
  const message = error.element('Message') ?? ''
  const candidates = [
    error.response.header('x-amz-bucket-region'),
    error.element('Region'),
    /(?:^|\.)s3(?:\.dualstack)?[.-]([a-z-]{1,40}-\d+)\.amazonaws\./.exec(host)?.[1],
    /region '[^']{0,63}' is wrong; expecting '([^']{1,63})'/.exec(message)?.[1],
    /^The ([a-z-]{1,40}-\d+) location constraint is incompatible/.exec(message)?.[1],
  ]
  return candidates.find((region) => region && REGION_NAME.test(region))
}
