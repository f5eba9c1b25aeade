import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import aws4 from 'aws4'
import { invalidArgument } from '../../../errors.js'
import { setHeader, toHeaderObject } from '../../../spec/options/headers.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import { awsCredentials, awsProfile } from '../credentials/aws.js'
import { objectAddress, type Location } from '../location.js'
import { contentMd5Header, ifMatchHeader, type Provider } from '../provider.js'
import { startMultipartUpload } from './multipart.js'

const WRONG_REGION_STATUSES = [301, 307, 400]
const DNS_LABEL = /^[a-z\d-]+$/

// The regions that responses have revealed, keyed by endpoint and bucket name.
const bucketRegions = new Map<string, string>()
// Buckets with Object Lock require Content-MD5. It is not sent to all buckets, because it would double the hashing time.
const bucketsNeedingMd5 = new Set<string>()

/** Amazon S3, and stores that are compatible with it. */
export function s3Provider({ bucket, key, name }: Location, { s3 = {}, tls }: OpenOptions): Provider {
  const { env } = process
  const profile = awsProfile()
  const endpoint = s3.endpoint ?? (env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || profile.endpoint_url)
  if (endpoint && !/^https?:\/\/./.test(String(endpoint))) {
    throw invalidArgument(
      'AWS_ENDPOINT_URL, or endpoint_url in the AWS profile, must be an http: or https: URL.',
    )
  }
  const bucketId = `${String(endpoint)} ${bucket}`
  const defaultRegion = env.AWS_REGION || env.AWS_DEFAULT_REGION || profile.region || 'us-east-1'
  let region = bucketRegions.get(bucketId) ?? s3.region ?? defaultRegion
  const ignoresCaBundle = tls?.ca || String(endpoint).startsWith('http:')
  const caBundlePath = ignoresCaBundle ? undefined : env.AWS_CA_BUNDLE || profile.ca_bundle

  return {
    optionName: 's3',
    maxParts: 10_000,
    versionParameter: 'versionId',
    ifAbsentHeaders: { 'If-None-Match': '*' },
    supportsConditionalCommit: true,
    tls: caBundlePath ? { ca: readFileSync(caBundlePath, 'latin1') } : undefined,
    sameVersionHeaders: ifMatchHeader,
    startMultipartUpload,

    checksumHeaders(body) {
      // S3 verifies the SHA-256 as part of the signature, so an unsigned request needs another checksum.
      if (s3.anonymous) return contentMd5Header(body)
      const headers = bucketsNeedingMd5.has(bucketId) ? contentMd5Header(body) : {}
      headers['X-Amz-Content-Sha256'] = createHash('sha256').update(body).digest('hex')
      return headers
    },

    adaptToError({ response, text }) {
      const needsMd5 = response.status === 400 && /Content-MD5.{0,200} required/i.test(text)
      if (needsMd5) bucketsNeedingMd5.add(bucketId)
      return needsMd5
    },

    get address() {
      if (endpoint) return objectAddress(endpoint, `${bucket}/${key}`)
      const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`
      // The wildcard certificate covers only a bucket name that is a single DNS label. Other names go in the path.
      return DNS_LABEL.test(bucket)
        ? objectAddress(`https://${bucket}.${host}`, key)
        : objectAddress(`https://${host}`, `${bucket}/${key}`)
    },

    switchRegion(response) {
      if (!WRONG_REGION_STATUSES.includes(response.status)) return false
      const bucketRegion = response.header('x-amz-bucket-region') ?? ''
      if (bucketRegion === region || !DNS_LABEL.test(bucketRegion)) return false
      region = bucketRegion
      bucketRegions.set(bucketId, region)
      return true
    },

    async getSigner() {
      if (s3.anonymous) return ignore
      const credentials = await awsCredentials(s3, profile, name)
      return ({ method, origin, path, headers }) => {
        // Front ends such as Cloudflare's and Google's rewrite the Accept headers, which would break the signature.
        const headersToSign = toHeaderObject(
          new Map([...headers].filter(([header]) => !header.startsWith('accept'))),
        )
        const request = { service: 's3', region, method, host: origin.host, path, headers: headersToSign }
        const signed = aws4.sign(request, credentials)
        for (const [header, value] of Object.entries(signed.headers ?? {})) {
          setHeader(headers, header, String(value))
        }
      }
    },
  }
}
