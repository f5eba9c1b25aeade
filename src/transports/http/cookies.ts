import type { HttpResponse } from '../../network/http/response.js'

interface Cookie {
  host: string
  path: string
  secure: boolean
  name: string
  value: string
}

// These limits are curl's. They stop a server from making the next request arbitrarily large.
const MAX_COOKIE_LENGTH = 4096
const MAX_COOKIES = 150
// Each cookie costs time in proportion to the length of the URL.
const MAX_COOKIES_PER_RESPONSE = 2 * MAX_COOKIES

/** Holds the cookies that redirects set during one `open` call. A cookie is sent only to the exact host that set it. */
export class CookieJar {
  #cookies: Cookie[] = []

  store(response: HttpResponse): void {
    const setCookies = response.headerValues('set-cookie').slice(0, MAX_COOKIES_PER_RESPONSE)
    for (const setCookie of setCookies) this.#add(setCookie, response.url)
  }

  /** Returns the Cookie header for `url`. Cookies from the server override those of the same name in `userHeader`. */
  header(url: URL, userHeader: string | undefined): string | undefined {
    const matching = this.#cookies
      .filter((cookie) => appliesTo(cookie, url))
      .sort((a, b) => b.path.length - a.path.length)
    if (matching.length === 0) return userHeader
    const isOverridden = (pair: string) => matching.some(({ name }) => name === splitPair(pair)[0])
    const userPairs = userHeader?.split(/; */).filter((pair) => !isOverridden(pair)) ?? []
    return [...userPairs, ...matching.map(({ name, value }) => `${name}=${value}`)].join('; ')
  }

  #add(setCookie: string, url: URL): void {
    const [pair = '', ...attributePairs] = setCookie.split(';')
    const [name, value] = splitPair(pair)
    if (!name || !pair.includes('=') || pair.length > MAX_COOKIE_LENGTH) return
    const attributes = new Map(attributePairs.map(splitPair).map(([key, text]) => [key.toLowerCase(), text]))
    if (!domainMatches(url, attributes)) return
    const host = url.hostname
    const path = pathOf(url, attributes)
    this.#cookies = this.#cookies.filter(
      (other) => other.host !== host || other.path !== path || other.name !== name,
    )
    if (hasExpired(attributes) || this.#cookies.length >= MAX_COOKIES) return
    this.#cookies.push({ host, path, name, value, secure: attributes.has('secure') })
  }
}

function splitPair(pair: string): [name: string, value: string] {
  const [name = '', ...value] = pair.split('=')
  const trim = (text: string) => text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, '')
  return [trim(name), trim(value.join('='))]
}

function domainMatches({ hostname }: URL, attributes: Map<string, string>): boolean {
  const domain = attributes.get('domain')?.toLowerCase().replace(/^\./, '')
  return !domain || `.${hostname}`.endsWith(`.${domain}`)
}

/** Without a valid Path attribute, a cookie applies to the directory of the URL that set it. */
function pathOf({ pathname }: URL, attributes: Map<string, string>): string {
  const path = attributes.get('path')
  if (path?.startsWith('/')) return path
  return pathname.replace(/\/[^/]*$/, '') || '/'
}

function hasExpired(attributes: Map<string, string>): boolean {
  const maxAge = attributes.get('max-age')
  return maxAge ? Number(maxAge) <= 0 : Date.parse(attributes.get('expires') ?? '') <= Date.now()
}

function appliesTo({ host, path, secure }: Cookie, url: URL): boolean {
  if (host !== url.hostname || (secure && url.protocol !== 'https:')) return false
  return url.pathname === path || url.pathname.startsWith(path.endsWith('/') ? path : `${path}/`)
}
