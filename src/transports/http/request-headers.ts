import { misuse } from '../../errors.js'
import { withoutCredentials } from '../../spec/describe.js'
import { isHarmless, toHeaderMap } from '../../spec/headers.js'
import type { OpenOptions } from '../../spec/options.js'
import { VERSION } from '../../version.js'
import { credentialsIn, type Credentials } from '../percent.js'

/** The headers for a request to `url`, on the way from `first`. Credentials stay with their origin. */
export function headersFor(url: URL, first: URL, options: OpenOptions): Record<string, string> {
  const atHome = url.origin === first.origin
  const credentials = (atHome ? (options.auth ?? credentialsIn(first)) : undefined) ?? credentialsIn(url)
  const headers: Record<string, string> = {
    'user-agent': `anyopen/${VERSION}`,
    accept: '*/*',
    'accept-encoding': options.start || options.end !== undefined ? 'identity' : 'gzip, deflate, br',
  }
  if (credentials) headers.authorization = basicAuth(credentials)
  const perHop = typeof options.headers === 'function'
  const given =
    typeof options.headers === 'function' ? options.headers(withoutCredentials(url)) : options.headers
  for (const [name, value] of given ? toHeaderMap(given) : []) {
    if (!perHop && !atHome && !isHarmless(name)) continue
    if (value === undefined) Reflect.deleteProperty(headers, name)
    else headers[name] = value
  }
  return headers
}

export function basicAuth({ username, password }: Credentials): string {
  if (username.includes(':')) throw misuse('A username for Basic authentication cannot hold a colon.')
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
}
