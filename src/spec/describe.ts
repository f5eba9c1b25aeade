// Formats URLs and other values for error messages, without leaking secrets.

const MAX_MEDIA_TYPE_LENGTH = 40
const MAX_STRING_LENGTH = 60

/** Formats a URL for messages and `inspect`. It leaves out the credentials, the query values and the fragment. */
export function describeUrl(url: URL): string {
  if (url.protocol === 'data:') {
    const mediaType = url.pathname.split(',', 1)[0] ?? ''
    return `data:${shorten(mediaType, MAX_MEDIA_TYPE_LENGTH)},…`
  }
  const parameters = url.search.slice(1).split('&')
  const query = url.search && `?${parameters.map(redactParameter).join('&')}`
  return `${url.protocol}//${url.host}${url.pathname}${query}`
}

/** Turns `name=value` into `name=***`. A parameter with no value, such as a base64 token, is hidden completely. */
function redactParameter(parameter: string): string {
  const nameAndEquals = /^[^=]*=(?=[^=])/.exec(parameter)?.[0] ?? ''
  return `${nameAndEquals}***`
}

export function withoutCredentials(url: URL): URL {
  const copy = new URL(url)
  if (copy.username || copy.password) {
    copy.password = ''
    copy.username = ''
  }
  return copy
}

/** Formats an invalid argument for an error message. The contents of objects and arrays are not shown. */
export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(shorten(value, MAX_STRING_LENGTH))
  if (typeof value === 'bigint') return `${value}n`
  if (typeof value === 'function') return 'a function'
  if (Array.isArray(value)) return 'an array'
  return typeof value === 'object' && value !== null ? 'an object' : String(value)
}

export function shorten(text: string, maxLength: number): string {
  return text.length > maxLength ? `${text.slice(0, maxLength)}…` : text
}
