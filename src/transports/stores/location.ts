import { invalidArgument } from '../../errors.js'
import { percentDecode } from '../../network/percent.js'
import type { UrlTarget } from '../../spec/values.js'

/** Which object a spec names. */
export interface Location {
  /** Safe to print. */
  name: string
  url: URL
  bucket: string
  key: string
  /** In `abfs://container@host/path`: that host. */
  host: string | undefined
}

export function locationOf({ url, typed, scheme }: UrlTarget): Location {
  const refuse = (why: string) => invalidArgument(`Cannot open this ${scheme}: URL: ${why}.`)
  const hasHost = scheme.startsWith('abfs') && url.username !== ''
  if (url.password || (url.username && !hasHost)) {
    throw refuse('credentials go in the options or the environment, not in the URL')
  }
  if (typed === undefined && (url.search || url.hash)) {
    throw refuse('a URL object has its ? or # apart from the key. Percent-encode them, or pass a string')
  }
  const key =
    typed === undefined
      ? percentDecode(url.pathname.slice(1)).toString()
      : (/^[^/]*\/\/[^/?#]*\/([^]*)$/.exec(typed)?.[1] ?? '')
  const bucket = hasHost ? url.username : url.host
  if (!/^[\w$][\w.-]*$/.test(bucket) || key === '') {
    throw refuse(`it must name a bucket and an object, as in ${scheme}://bucket/key`)
  }
  if (!key.isWellFormed()) throw refuse('its key has half a surrogate pair')
  // What looks like a query is part of the key, but may be a signature that was put there by mistake.
  const name = `${scheme}://${bucket}/${key.replace(/\?[^]*=[^]*/, '?***')}`
  return {
    name,
    bucket,
    key,
    host: hasHost ? url.host : undefined,
    url: new URL(`${scheme}://${hasHost ? `${bucket}@${url.host}` : bucket}/${encodePath(key)}`),
  }
}

/** As the stores' signatures want it: all but the unreserved characters. */
export function encodeStrictly(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`,
  )
}

function encodePath(key: string): string {
  return key.split('/').map(encodeStrictly).join('/')
}

/** The address of an object under an endpoint, which may have a path of its own. */
export function addressUnder(endpoint: string | URL, path: string): Address {
  const { origin, pathname } = new URL(endpoint)
  return { origin: new URL(origin), path: `${pathname.replace(/\/$/, '')}/${encodePath(path)}` }
}

export interface Address {
  origin: URL
  /** Encoded, and not normalized. */
  path: string
}
