// Parses object store URLs, and builds the HTTP addresses of objects.
import { invalidArgument } from '../../errors.js'
import { percentDecode } from '../../network/percent.js'
import { STORE_SCHEMES } from '../../spec/options/store-options.js'
import type { UrlTarget } from '../../spec/values.js'

const BUCKET = /^[\w$][\w.-]*$/
// Ceph has names of the form tenant:bucket, where the tenant can be empty. An ARN has colons too.
const S3_BUCKET = /^[\w$:][\w.:-]*$/
const KEY_IN_STRING = /^[^/]*\/\/[^/?#]*\/([^]*)$/

/** Identifies one object in a store. */
export interface Location {
  /** A name that is safe to print. */
  name: string
  url: URL
  bucket: string
  key: string
  /** The host in `abfs://container@host/path`. Other URLs have none. */
  host: string | undefined
}

export interface Address {
  origin: URL
  /** Percent-encoded, but not normalized: `..` can be part of a key. */
  path: string
}

export function parseLocation(target: UrlTarget): Location {
  const { url, rawUrl, scheme } = target
  const invalidUrl = (reason: string) => invalidArgument(`Cannot open this ${scheme}: URL: ${reason}.`)
  const hasHost = scheme.startsWith('abfs') && url.username !== ''
  if (url.password || (url.username && !hasHost)) {
    throw invalidUrl('credentials go in the options or the environment, not in the URL')
  }
  if (rawUrl === undefined && (url.search || url.hash)) {
    throw invalidUrl(
      'a URL object does not treat ? or # as part of the key. Percent-encode them, or pass a string',
    )
  }
  const { bucket, key } = splitPath(target, hasHost)
  const validBucket = STORE_SCHEMES.get(scheme) === 's3' ? S3_BUCKET : BUCKET
  if (!validBucket.test(bucket) || key === '') {
    throw invalidUrl(`it must name a bucket and an object, as in ${scheme}://bucket/key`)
  }
  if (!key.isWellFormed()) throw invalidUrl('its key contains a lone surrogate, which is not valid Unicode')
  // Text that looks like a query string is part of the key. It is hidden because it may be a signature, added by mistake.
  const printableKey = key.replace(/^([^?]*)\?[^=]*=[^]*/, '$1?***')
  const authority = hasHost ? `${bucket}@${url.host}` : bucket.replaceAll(':', '%3A')
  return {
    name: `${scheme}://${bucket}/${printableKey}`,
    bucket,
    key,
    host: hasHost ? url.host : undefined,
    url: new URL(`${scheme}://${authority}/${encodePath(key)}`),
  }
}

/** The key of a URL object is percent-decoded. In a string, everything after the bucket is the key, exactly as written. */
function splitPath({ url, rawUrl }: UrlTarget, hasHost: boolean): { bucket: string; key: string } {
  const decode = (text: string) => percentDecode(text).toString()
  const bucket = hasHost ? url.username : decode(rawUrl?.split('/', 3)[2] ?? url.host)
  const key = rawUrl === undefined ? decode(url.pathname.slice(1)) : (KEY_IN_STRING.exec(rawUrl)?.[1] ?? '')
  // The name of an access point follows a slash, but it is part of the ARN.
  const [, accessPoint, rest = ''] = /^arn:.*:accesspoint$/.test(bucket)
    ? (/^([^/]*)\/?([^]*)/.exec(key) ?? [])
    : []
  return accessPoint ? { bucket: `${bucket}:${accessPoint}`, key: rest } : { bucket, key }
}

/** Percent-encodes everything except the unreserved characters, as request signatures require. */
export function encodeRfc3986(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  )
}

function encodePath(key: string): string {
  return key.split('/').map(encodeRfc3986).join('/')
}

/** Appends `path` to an endpoint, which may have a path of its own. */
export function objectAddress(endpoint: string | URL, path: string): Address {
  const { origin, pathname } = new URL(endpoint)
  return { origin: new URL(origin), path: `${pathname.replace(/\/$/, '')}/${encodePath(path)}` }
}
