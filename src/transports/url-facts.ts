import { withoutCredentials } from '../spec/describe.js'
import type { UrlFacts } from './transport.js'

export const UNKNOWN_TYPE = 'application/octet-stream'

/** The facts of a URL's handle, with defaults for those that are not `known`. */
export function urlFacts(url: URL, known: Partial<UrlFacts> = {}): UrlFacts {
  return {
    baseUri: withoutCredentials(known.baseUri ?? url),
    contentType: known.contentType?.toLowerCase() ?? UNKNOWN_TYPE,
    charset: known.charset?.toLowerCase(),
    contentLength: known.contentLength,
    lastModified: known.lastModified,
  }
}
