import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import aws4 from 'aws4'
import { invalidArgument } from '../../../errors.js'
import { setHeader, toFields } from '../../../spec/options/headers.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import { awsCredentials, awsProfile } from '../credentials/aws.js'
import { contentMd5, ifMatch, type Dialect } from '../dialect.js'
import { addressUnder, type Location } from '../location.js'
import { beginMultipart } from './multipart.js'

// Where buckets have proved to be, by endpoint and name.
const regions = new Map<string, string>()
// Those with Object Lock. It is not sent to all, as it would double the time spent on hashes.
const wantMd5 = new Set<string>()

export function s3Dialect({ bucket, key, name }: Location, { s3: own = {}, tls }: OpenOptions): Dialect {
  const { env } = process
  const profile = awsProfile()
  const endpoint = own.endpoint ?? (env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || profile.endpoint_url)
  if (endpoint && !/^https?:\/\/./.test(String(endpoint))) {
    throw invalidArgument('AWS_ENDPOINT_URL, or endpoint_url in the profile, must be an http: or https: URL.')
  }
  const place = `${String(endpoint)} ${bucket}`
  let region =
    regions.get(place) ??
    own.region ??
    (env.AWS_REGION || env.AWS_DEFAULT_REGION || profile.region || 'us-east-1')
  const bundle =
    tls?.ca || String(endpoint).startsWith('http:') ? undefined : env.AWS_CA_BUNDLE || profile.ca_bundle

  return {
    option: 's3',
    mostParts: 10_000,
    versionParameter: 'versionId',
    ifAbsent: { 'If-None-Match': '*' },
    commitsIfAbsent: true,
    tls: bundle ? { ca: readFileSync(bundle, 'latin1') } : undefined,
    pin: ifMatch,
    beginParts: beginMultipart,

    // The SHA-256 is checked as part of the signature, so a request with none needs another sum.
    checksum: (body) => ({
      ...(own.anonymous || wantMd5.has(place) ? contentMd5(body) : {}),
      ...(own.anonymous ? {} : { 'X-Amz-Content-Sha256': createHash('sha256').update(body).digest('hex') }),
    }),

    adapt: ({ response, text }) =>
      response.status === 400 && /Content-MD5.* required/i.test(text) && Boolean(wantMd5.add(place)),

    get address() {
      if (endpoint) return addressUnder(endpoint, `${bucket}/${key}`)
      const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`
      // The certificate covers only a bucket that is one label of a name.
      return /^[a-z\d-]+$/.test(bucket)
        ? addressUnder(`https://${bucket}.${host}`, key)
        : addressUnder(`https://${host}`, `${bucket}/${key}`)
    },

    relocate(response) {
      const named = response.header('x-amz-bucket-region') ?? ''
      if (![301, 307, 400].includes(response.status) || named === region || !/^[a-z\d-]+$/.test(named)) {
        return false
      }
      regions.set(place, (region = named))
      return true
    },

    async signer() {
      if (own.anonymous) return ignore
      const credentials = await awsCredentials(own, profile, name)
      return ({ method, origin, path, headers }) => {
        // Front ends such as Cloudflare's and Google's rewrite these.
        const signed = new Map([...headers].filter(([field]) => !field.startsWith('accept')))
        const request = { service: 's3', region, method, host: origin.host, path, headers: toFields(signed) }
        for (const [field, value] of Object.entries(aws4.sign(request, credentials).headers ?? {})) {
          setHeader(headers, field, String(value))
        }
      }
    },
  }
}
