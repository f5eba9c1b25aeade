import { invalidArgument } from '../../errors.js'
import { show } from '../describe.js'
import { isRecord, tagOf } from './rules.js'

/** The syntax of a header name or an HTTP method: a token, as RFC 9110 defines it. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/

// These headers carry no credentials, so they may be sent to another origin after a redirect.
const SAFE_ACROSS_ORIGINS = /^(accept(-.+)?|user-agent|cache-control|pragma|range)$/

const INVALID_VALUE_CHARACTER = /[^\t\x20-\x7e\x80-\uffff]/

/** Request headers, keyed by lowercase name. A header whose value is `undefined` is not sent. */
export type HeaderMap = Map<string, { name: string; value: string | undefined }>

/** Converts the `headers` option to a map. Throws a `TypeError` for an invalid name or value. */
export function toHeaderMap(headers: unknown): HeaderMap {
  const map: HeaderMap = new Map()
  for (const [name, rawValue] of entriesOf(headers)) {
    if (!TOKEN.test(name)) {
      throw invalidArgument(`The option 'headers' contains an invalid header name: ${show(name)}.`)
    }
    const key = name.toLowerCase()
    const separator = key === 'cookie' ? '; ' : ', '
    const value = Array.isArray(rawValue) ? rawValue.join(separator) : rawValue
    if (value !== undefined && (typeof value !== 'string' || INVALID_VALUE_CHARACTER.test(value))) {
      throw invalidArgument(
        `In the option 'headers', ${name} must be a string with no CR, LF or other control characters.`,
      )
    }
    map.set(key, { name, value })
  }
  return map
}

/** HTTP has no encoding for other characters. */
export function assertLatin1(headers: HeaderMap): HeaderMap {
  for (const { name, value = '' } of headers.values()) {
    if (!/[\u0100-\uffff]/.test(value)) continue
    throw invalidArgument(
      `In the option 'headers', ${name} must be a Latin-1 string. Percent-encode any other characters.`,
    )
  }
  return headers
}

export function setHeader(headers: HeaderMap, name: string, value: string | undefined): void {
  headers.set(name.toLowerCase(), { name, value })
}

/** Returns a copy of `headers` with more headers added. Entries whose value is `undefined` are skipped. */
export function withHeaders(headers: HeaderMap, added: Record<string, string | undefined>): HeaderMap {
  const copy = new Map(headers)
  for (const [name, value] of Object.entries(added)) {
    if (value !== undefined) setHeader(copy, name, value)
  }
  return copy
}

/** Returns the headers to send as a plain object. The names keep the case that the caller used. */
export function toHeaderObject(headers: HeaderMap): Record<string, string> {
  const fields: Record<string, string> = {}
  for (const { name, value } of headers.values()) {
    if (value !== undefined) fields[name] = value
  }
  return fields
}

/** Whether a header, given by its lowercase name, may be sent to another origin. */
export function isSafeAcrossOrigins(name: string): boolean {
  return SAFE_ACROSS_ORIGINS.test(name)
}

function entriesOf(headers: unknown): Iterable<[string, unknown]> {
  if (isRecord(headers)) return Object.entries(headers)
  if (tagOf(headers) === 'Headers') return headers as Headers
  throw invalidArgument(
    "The option 'headers' must be an object, a Headers instance, or a function that returns one.",
  )
}
