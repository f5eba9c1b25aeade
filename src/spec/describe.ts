/** A URL as messages and `inspect` show it: no credentials, query values or fragment. */
export function describeUrl(url: URL): string {
  if (url.protocol === 'data:') return `data:${shorten(url.pathname.split(',', 1)[0] ?? '', 40)},…`
  const parameters = url.search.slice(1).split('&')
  const query =
    url.search && `?${parameters.map((pair) => `${/^[^=]*=(?=[^=])/.exec(pair)?.[0] ?? ''}***`).join('&')}`
  return `${url.protocol}//${url.host}${url.pathname}${query}`
}

export function withoutCredentials(url: URL): URL {
  const copy = new URL(url)
  if (copy.username || copy.password) copy.username = copy.password = ''
  return copy
}

/** A wrong argument, for the message that refuses it. */
export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(shorten(value, 60))
  if (typeof value === 'function') return 'a function'
  if (Array.isArray(value)) return 'an array'
  return typeof value === 'object' && value !== null ? 'an object' : String(value)
}

export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text
}
