import { withoutCredentials } from '../spec/describe.js'

/** The metadata that the handle of a URL has about its resource. */
export interface UrlMetadata {
  /** The final URL after redirects, without credentials. */
  readonly baseUri: URL
  /**
   * The media type, in lowercase and without parameters.
   * @default 'application/octet-stream'
   */
  readonly contentType: string
  /** The declared charset, in lowercase. */
  readonly charset: string | undefined
  /** The number of bytes that this stream yields, if known. */
  readonly contentLength: number | undefined
  /** When the resource was last modified, if the server says. */
  readonly lastModified: Date | undefined
}

export const DEFAULT_CONTENT_TYPE = 'application/octet-stream'

/** Builds the metadata for the handle of a URL, with defaults for whatever `known` omits. */
export function urlMetadata(url: URL, known: Partial<UrlMetadata> = {}): UrlMetadata {
  return {
    baseUri: withoutCredentials(known.baseUri ?? url),
    contentType: known.contentType?.toLowerCase() ?? DEFAULT_CONTENT_TYPE,
    charset: known.charset?.toLowerCase(),
    contentLength: known.contentLength,
    lastModified: known.lastModified,
  }
}
