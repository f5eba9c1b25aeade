import { isUtf8 } from 'node:buffer'
import { OpenError, type ErrorCode } from '../../errors.js'
import type { HttpResponse } from '../../network/http/response.js'
import { urlTarget } from '../../spec/parse.js'
import { assertAllowed } from '../../spec/allow.js'
import type { UrlTarget } from '../../spec/values.js'

const MAY_GO_TO: Record<string, string[]> = { 'http:': ['http:', 'https:', 'ftp:'], 'https:': ['https:'] }

export function isRedirect({ status }: HttpResponse): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308
}

/** Where a redirect leads, if it may be followed. The Location is only ever a URL, never a spec. */
export function redirectTarget(response: HttpResponse, location: string): UrlTarget {
  const { name, options } = response.stream
  const text = decoded(location)
  if (!URL.canParse(text, response.url.href)) {
    throw new OpenError('ERR_BAD_RESPONSE', `${name} redirects to a Location that is not a valid URL.`)
  }
  const url = new URL(text, response.url)
  if (!text.includes('#')) url.hash = response.url.hash
  const target = urlTarget(url)
  const downgrade = response.url.protocol === 'https:' && url.protocol === 'http:'
  if (
    !MAY_GO_TO[response.url.protocol]?.includes(url.protocol) &&
    !(downgrade && options.insecureRedirects)
  ) {
    throw redirectError(
      'ERR_REDIRECT_FORBIDDEN',
      `${name} redirects to ${target.name}, but ${response.url.protocol} may not lead to ${url.protocol}. ` +
        `If you trust it, ${downgrade ? 'pass { insecureRedirects: true }' : "open the error's location yourself"}.`,
      url,
    )
  }
  assertAllowed(target, options.allow)
  return target
}

/** The location is not enumerable, as it can hold tokens and logging an error prints such fields. */
export function redirectError(code: ErrorCode, message: string, to: URL): OpenError {
  return Object.defineProperty(new OpenError(code, message), 'location', { value: to.href })
}

/** Bytes that are not UTF-8 go back to the server as they came. */
function decoded(location: string): string {
  const bytes = Buffer.from(location, 'latin1')
  if (!/^[\0-\xff]*$/.test(location)) return location
  if (isUtf8(bytes)) return bytes.toString()
  return location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
}
