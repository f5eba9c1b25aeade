import { withoutCredentials } from '../../spec/describe.js'
import { extractMediaType } from '../media-type.js'
import { DEFAULT_CONTENT_TYPE, type UrlMetadata } from '../url-metadata.js'
import type { HttpResponse } from './response.js'

/** The response metadata that a handle exposes. The expensive properties are computed on demand. */
export class ResponseMetadata implements UrlMetadata {
  readonly status: number
  readonly statusText: string
  readonly contentType: string
  readonly charset: string | undefined
  readonly contentLength: number | undefined
  readonly contentEncoding: readonly string[]
  readonly #response: HttpResponse
  #baseUri: URL | undefined

  constructor(response: HttpResponse, contentLength?: number) {
    const mediaType = extractMediaType(response.header('content-type'))
    this.#response = response
    this.status = response.status
    this.statusText = response.statusText
    this.contentType = mediaType?.contentType ?? DEFAULT_CONTENT_TYPE
    this.charset = mediaType?.charset
    this.contentLength = contentLength
    this.contentEncoding = response.contentEncoding
  }

  get baseUri(): URL {
    return (this.#baseUri ??= withoutCredentials(this.#response.url))
  }

  get lastModified(): Date | undefined {
    const time = this.#response.dateHeader('last-modified')
    return Number.isNaN(time) ? undefined : new Date(time)
  }

  get headers(): Headers {
    return this.#response.headers
  }
}
