import { isUtf8 } from 'node:buffer'
import { OpenError } from '../../errors.js'
import { urlTarget } from '../../spec/parse.js'
import { assertAllowed } from '../../spec/permit.js'
import type { UrlTarget } from '../../spec/values.js'
import type { Response } from './response.js'

const MAY_GO_TO: Record<string, string[]> = { 'http:': ['http:', 'https:', 'ftp:'], 'https:': ['https:'] }

export function isRedirect({ status }: Response): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308
}

/** Where a redirect leads, if it may be followed. The Location is only ever a URL, never a spec. */
export function redirectTarget(response: Response, location: string): UrlTarget {
  const { name, options } = response.exchange
  const bytes = Buffer.from(location, 'latin1')
  const text = /^[\0-\xff]*$/.test(location) && isUtf8(bytes) ? bytes.toString() : location
  if (!URL.canParse(text, response.url.href)) {
    throw new OpenError('ERR_BAD_RESPONSE', `${name} redirects to a Location that is not a valid URL.`)
  }
  const target = urlTarget(new URL(text, response.url))
  if (!MAY_GO_TO[response.url.protocol]?.includes(target.url.protocol)) {
    throw new OpenError(
      'ERR_REDIRECT_FORBIDDEN',
      `${name} redirects to ${target.name}, but ${response.url.protocol} may not lead to ${target.url.protocol}. ` +
        'Open that address yourself if you trust it.',
    )
  }
  assertAllowed(target, options.allow)
  return target
}

export function methodAfter({ status }: Response, method: string): string {
  return (status === 303 && method !== 'HEAD') || (status < 303 && method === 'POST') ? 'GET' : method
}
