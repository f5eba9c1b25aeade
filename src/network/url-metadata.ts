import { withoutCredentials } from '../spec/describe.js'

/** What a URL's handle tells about its resource. */
export interface UrlMetadata {
  /** After redirects, without credentials. */
  readonly baseUri: URL
  /**
   * In lower case, without parameters.
   * @default 'application/octet-stream'
   */
  readonly contentType: string
  /** As declared, in lower case. */
  readonly charset: string | undefined
  /** Of the bytes that this stream gives, if known. */
  readonly contentLength: number | undefined
  readonly lastModified: Date | undefined
}

export const UNKNOWN_TYPE = 'application/octet-stream'

/** The facts of a URL's handle, with defaults for those that are not `known`. */
export function urlMetadata(url: URL, known: Partial<UrlMetadata> = {}): UrlMetadata {
  return {
    baseUri: withoutCredentials(known.baseUri ?? url),
    contentType: known.contentType?.toLowerCase() ?? UNKNOWN_TYPE,
    charset: known.charset?.toLowerCase(),
    contentLength: known.contentLength,
    lastModified: known.lastModified,
  }
}
