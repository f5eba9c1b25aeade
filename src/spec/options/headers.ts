import { invalidArgument } from '../../errors.js'
import { show } from '../describe.js'
import { isRecord, tagOf } from './rules.js'

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/

// These say nothing about the caller, so they may follow a redirect to another origin.
const HARMLESS = /^(accept(-.+)?|user-agent|cache-control|pragma|range)$/

/** Request headers by their names in lower case. One with no value is not sent. */
export type HeaderMap = Map<string, { name: string; value: string | undefined }>

/** Throws a `TypeError` for any that could not be sent as given. */
export function toHeaderMap(headers: unknown): HeaderMap {
  const map: HeaderMap = new Map()
  for (const [name, given] of entriesOf(headers)) {
    if (!TOKEN.test(name))
      throw invalidArgument(`The option 'headers' has a name that is not valid: ${show(name)}.`)
    const key = name.toLowerCase()
    const value = Array.isArray(given) ? given.join(key === 'cookie' ? '; ' : ', ') : given
    if (value !== undefined && (typeof value !== 'string' || /[^\t\x20-\x7e\x80-\xff]/.test(value))) {
      throw invalidArgument(
        `In the option 'headers', ${name} must be a string of Latin-1 with no CR, LF or other control.`,
      )
    }
    map.set(key, { name, value })
  }
  return map
}

export function setHeader(headers: HeaderMap, name: string, value: string | undefined): void {
  headers.set(name.toLowerCase(), { name, value })
}

/** A copy, with those of `added` that have a value. */
export function withHeaders(headers: HeaderMap, added: Record<string, string | undefined>): HeaderMap {
  const copy = new Map(headers)
  for (const [name, value] of Object.entries(added)) if (value !== undefined) setHeader(copy, name, value)
  return copy
}

/** Those that have a value, by their names as typed. */
export function toFields(headers: HeaderMap): Record<string, string> {
  const fields: Record<string, string> = {}
  for (const { name, value } of headers.values()) if (value !== undefined) fields[name] = value
  return fields
}

export function isHarmless(name: string): boolean {
  return HARMLESS.test(name)
}

function entriesOf(headers: unknown): Iterable<[string, unknown]> {
  if (isRecord(headers)) return Object.entries(headers)
  if (tagOf(headers) === 'Headers') return headers as Headers
  throw invalidArgument("The option 'headers' must be an object, a Headers, or a function that returns one.")
}
