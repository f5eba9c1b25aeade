import { MIMEType } from 'node:util'

export interface MediaType {
  contentType: string
  charset: string | undefined
}

// Matches one value of a comma-separated header. A comma inside quotes does not separate values.
const HEADER_VALUE = /(?:"(?:\\[^]|[^"\\])*"?|[^",])+/g
const VALID_START = /^[\t\n\r ]*[\w!#$%&'*+.^`|~-]+\/[\w!#$%&'*+.^`|~-]+[\t\n\r ]*(?:;|$)/
const LONG_WHITESPACE = /([\t\n\r ]{16})[\t\n\r ]+/g

/** Parses a Content-Type header as the Fetch standard does: if there are several values, the last valid one wins. */
export function extractMediaType(header: string | undefined): MediaType | undefined {
  let result: MediaType | undefined
  let firstCharset: string | undefined
  for (const value of header?.match(HEADER_VALUE) ?? []) {
    const next = parseMediaType(value)
    if (!next || next.contentType === '*/*') continue
    // When the same type is repeated, a value without a charset inherits the charset of the first one.
    if (next.contentType !== result?.contentType) firstCharset = next.charset
    result = { ...next, charset: next.charset ?? firstCharset }
  }
  return result
}

/** Parses a single media type. Returns `undefined` if it is invalid. */
export function parseMediaType(text: string): MediaType | undefined {
  // MIMEType would throw, which is too slow for a header with thousands of invalid values.
  if (!VALID_START.test(text)) return undefined
  // MIMEType takes quadratic time for a run of whitespace.
  const type = new MIMEType(text.replace(LONG_WHITESPACE, '$1'))
  return { contentType: type.essence, charset: type.params.get('charset')?.toLowerCase() }
}
