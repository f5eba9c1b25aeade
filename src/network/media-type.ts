import { MIMEType } from 'node:util'

export interface MediaType {
  contentType: string
  charset: string | undefined
}

/** Reads a Content-Type as the Fetch standard does: of several values, the last valid one counts. */
export function extractMediaType(header: string | undefined): MediaType | undefined {
  let result: MediaType | undefined
  let firstCharset: string | undefined
  for (const value of header?.match(/(?:"(?:\\[^]|[^"\\])*"?|[^",])+/g) ?? []) {
    const next = parseMediaType(value)
    if (!next || next.contentType === '*/*') continue
    // The charset of the first of a run of equal types stands for the later ones.
    if (next.contentType !== result?.contentType) firstCharset = next.charset
    result = { ...next, charset: next.charset ?? firstCharset }
  }
  return result
}

export function parseMediaType(text: string): MediaType | undefined {
  try {
    const type = new MIMEType(text)
    return { contentType: type.essence, charset: type.params.get('charset')?.toLowerCase() }
  } catch {
    return undefined
  }
}
