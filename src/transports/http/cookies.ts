import type { HttpResponse } from '../../network/http/response.js'

interface Cookie {
  host: string
  path: string
  secure: boolean
  name: string
  value: string
}

// As in curl. A server must not be able to make the next request endless.
const LONGEST_COOKIE = 4096
const MOST_COOKIES = 150

/** The cookies that the hops of one `open` have set. Each goes back only to the very host that set it. */
export class Cookies {
  #all: Cookie[] = []

  take(response: HttpResponse): void {
    for (const line of response.values('set-cookie')) {
      const [pair = '', ...rest] = line.split(';')
      const [name, value] = split(pair)
      const attributes = new Map(rest.map(split).map(([key, text]) => [key.toLowerCase(), text]))
      if (!name || !pair.includes('=') || pair.length > LONGEST_COOKIE || !maySet(response.url, attributes)) {
        continue
      }
      const given = attributes.get('path')
      const path = given?.startsWith('/') ? given : response.url.pathname.replace(/\/[^/]*$/, '') || '/'
      const host = response.url.hostname
      this.#all = this.#all.filter(
        (other) => other.host !== host || other.path !== path || other.name !== name,
      )
      if (hasExpired(attributes) || this.#all.length >= MOST_COOKIES) continue
      this.#all.push({ host, path, name, value, secure: attributes.has('secure') })
    }
  }

  /** The Cookie header for `url`: the caller's `own`, with what the server has set since laid over it. */
  header(url: URL, own: string | undefined): string | undefined {
    const fitting = this.#all
      .filter(
        ({ host, path, secure }) =>
          host === url.hostname && (!secure || url.protocol === 'https:') && isWithin(url.pathname, path),
      )
      .sort((one, other) => other.path.length - one.path.length)
    if (fitting.length === 0) return own
    const kept =
      own?.split(/; */).filter((pair) => !fitting.some(({ name }) => name === split(pair)[0])) ?? []
    return [...kept, ...fitting.map(({ name, value }) => `${name}=${value}`)].join('; ')
  }
}

function split(pair: string): [string, string] {
  const [name = '', ...value] = pair.split('=')
  const trim = (text: string) => text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, '')
  return [trim(name), trim(value.join('='))]
}

function maySet({ hostname }: URL, attributes: Map<string, string>): boolean {
  const domain = attributes.get('domain')?.toLowerCase().replace(/^\./, '')
  return !domain || `.${hostname}`.endsWith(`.${domain}`)
}

function hasExpired(attributes: Map<string, string>): boolean {
  const age = attributes.get('max-age')
  return age ? Number(age) <= 0 : Date.parse(attributes.get('expires') ?? '') <= Date.now()
}

function isWithin(path: string, scope: string): boolean {
  return path === scope || path.startsWith(scope.endsWith('/') ? scope : `${scope}/`)
}
