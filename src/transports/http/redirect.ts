import { isUtf8 } from 'node:buffer'
import { OpenError, type ErrorCode } from '../../errors.js'
import type { HttpResponse } from '../../network/http/response.js'
import { assertAllowed } from '../../spec/allow.js'
import { urlTarget } from '../../spec/parse.js'
import type { UrlTarget } from '../../spec/values.js'

/** The protocols that each protocol may redirect to. */
const ALLOWED_REDIRECTS: Record<string, string[]> = {
  'http:': ['http:', 'https:', 'ftp:'],
  'https:': ['https:'],
}

// The URL parser takes quadratic time for a long international host name. A real one has at most 253 characters.
const LONG_AUTHORITY = /^[\0- ]*(?:[a-z][a-z\d+.-]*:[/\\]*|[/\\]{2,})[^/\\?#]{8192}/i

export function isRedirect({ status }: HttpResponse): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308
}

/**
 * Returns the target of a redirect, or throws if following it is not allowed.
 * The Location header is always parsed as a URL, so it can never name a command.
 */
export function redirectTarget(response: HttpResponse, location: string): UrlTarget {
  const { name, options } = response.stream
  const from = response.url
  const text = decodeLocation(location)
  if (LONG_AUTHORITY.test(text.replaceAll('\t', '')) || !URL.canParse(text, from.href)) {
    throw new OpenError('ERR_BAD_RESPONSE', `${name} redirects to a Location that is not a valid URL.`)
  }
  const to = new URL(text, from)
  if (!text.includes('#')) to.hash = from.hash
  const target = urlTarget(to)
  const isDowngrade = from.protocol === 'https:' && to.protocol === 'http:'
  const isAllowed =
    ALLOWED_REDIRECTS[from.protocol]?.includes(to.protocol) || (isDowngrade && options.insecureRedirects)
  if (!isAllowed) {
    const advice = isDowngrade ? 'pass { insecureRedirects: true }' : 'open error.location yourself'
    throw redirectError(
      'ERR_REDIRECT_FORBIDDEN',
      `${name} redirects to ${target.name}, but a redirect from ${from.protocol} to ${to.protocol} is not allowed. ` +
        `If you trust it, ${advice}.`,
      to,
    )
  }
  assertAllowed(target, options.allow)
  return target
}

/** `location` is not enumerable, because it can contain tokens and logging an error prints enumerable properties. */
export function redirectError(code: ErrorCode, message: string, to: URL): OpenError {
  return Object.defineProperty(new OpenError(code, message), 'location', { value: to.href })
}

/** Decodes the header as UTF-8. If it is not UTF-8, its bytes are percent-encoded so the server gets them back intact. */
function decodeLocation(location: string): string {
  const isAlreadyDecoded = !/^[\0-\xff]*$/.test(location)
  if (isAlreadyDecoded) return location
  const bytes = Buffer.from(location, 'latin1')
  if (isUtf8(bytes)) return bytes.toString()
  return location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
}
