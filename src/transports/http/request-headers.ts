import { VERSION } from '../../version.js'
import { misuse } from '../../errors.js'
import { withoutCredentials } from '../../spec/describe.js'
import { isHarmless, toHeaderMap } from '../../spec/headers.js'
import type { OpenOptions } from '../../spec/options.js'
import { credentialsIn, type Credentials } from '../percent.js'

/** The headers for a request to `url`, on the way from `first`. Credentials stay with their origin. */
export function headersFor(url: URL, first: URL, options: OpenOptions): Record<string, string> {
  const atHome = url.origin === first.origin
  const credentials = (atHome ? (options.auth ?? credentialsIn(first)) : undefined) ?? credentialsIn(url)
  const headers = new Map<string, string | undefined>([
    ['user-agent', `anyopen/${VERSION}`],
    ['accept', '*/*'],
    ['accept-encoding', options.start || options.end !== undefined ? 'identity' : 'gzip, deflate, br'],
    ['authorization', credentials && basicAuth(credentials)],
  ])
  const perHop = typeof options.headers === 'function'
  const given =
    typeof options.headers === 'function' ? options.headers(withoutCredentials(url)) : options.headers
  for (const [name, value] of toHeaderMap(given ?? {})) {
    if (perHop || atHome || isHarmless(name)) headers.set(name, value)
  }
  return Object.fromEntries([...headers].filter((entry): entry is [string, string] => entry[1] !== undefined))
}

export function basicAuth({ username, password }: Credentials): string {
  if (username.includes(':')) throw misuse('A username for Basic authentication cannot hold a colon.')
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
}
