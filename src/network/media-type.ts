import { MIMEType } from 'node:util'

export interface MediaType {
  contentType: string
  charset: string | undefined
}

// Matches one value of a comma-separated header. A comma inside quotes does not separate values.
const HEADER_VALUE = /(?:"(?:\\[^]|[^"\\])*"?|[^",])+/g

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
  try {
    const type = new MIMEType(text)
    return { contentType: type.essence, charset: type.params.get('charset')?.toLowerCase() }
  } catch {
    return undefined
  }
}
