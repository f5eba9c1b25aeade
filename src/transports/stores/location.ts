// Parses object store URLs, and builds the HTTP addresses of objects.
import { invalidArgument } from '../../errors.js'
import { percentDecode } from '../../network/percent.js'
import type { UrlTarget } from '../../spec/values.js'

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
  const key = keyOf(target)
  const bucket = hasHost ? url.username : url.host
  if (!/^[\w$][\w.-]*$/.test(bucket) || key === '') {
    throw invalidUrl(`it must name a bucket and an object, as in ${scheme}://bucket/key`)
  }
  if (!key.isWellFormed()) throw invalidUrl('its key contains a lone surrogate, which is not valid Unicode')
  // Text that looks like a query string is part of the key. It is hidden because it may be a signature, added by mistake.
  const printableKey = key.replace(/^([^?]*)\?[^=]*=[^]*/, '$1?***')
  const authority = hasHost ? `${bucket}@${url.host}` : bucket
  return {
    name: `${scheme}://${bucket}/${printableKey}`,
    bucket,
    key,
    host: hasHost ? url.host : undefined,
    url: new URL(`${scheme}://${authority}/${encodePath(key)}`),
  }
}

/** The key of a URL object is percent-decoded. In a string, everything after the bucket is the key, exactly as written. */
function keyOf({ url, rawUrl }: UrlTarget): string {
  if (rawUrl === undefined) return percentDecode(url.pathname.slice(1)).toString()
  return /^[^/]*\/\/[^/?#]*\/([^]*)$/.exec(rawUrl)?.[1] ?? ''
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
