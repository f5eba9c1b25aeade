// The interface that each object store (S3, Google Cloud Storage, Azure) implements, and helpers that they share.
import { invalidArgument } from '../../errors.js'
import type { HttpResponse } from '../../network/http/response.js'
import { setHeader, type HeaderMap } from '../../spec/options/headers.js'
import type { TlsOptions } from '../../spec/options/options.js'
import type { ErrorResponse, TextResponse } from './errors/error-response.js'
import type { Address } from './location.js'
import type { ChecksumAlgorithm, Payload } from './writing/payload.js'

export interface StoreRequest {
  method: string
  query?: Record<string, string>
  headers?: Record<string, string | undefined>
  body?: Payload
  /**
   * Decides which of the user's headers are sent. Conditions apply to reading and committing, and headers that
   * describe the object apply to creating it. A `part` request gets neither.
   */
  role: 'read' | 'create' | 'part' | 'commit'
}

export interface OutgoingRequest {
  method: string
  origin: URL
  /** Includes the query string. */
  path: string
  headers: HeaderMap
  /** The current time, by the server's clock. */
  date: Date
}

/** Adds credentials to a request. It is synchronous so that an exit handler can use it. */
export type Signer = (request: OutgoingRequest) => void

/** Sends a request with retries, and throws if it does not succeed. */
export type SendRequest = (request: StoreRequest) => Promise<TextResponse>

/** The request that makes an upload take effect. */
export interface Commit {
  request: StoreRequest
  /** Whether the body of a 200 response really means success. */
  isConfirmed(result: TextResponse): boolean
  /** The ETag that the object will have, if the store computes it from the content. */
  likelyEtag: () => string | undefined
}

/** An upload in parts, which takes effect only when it is committed. */
export interface MultipartUpload {
  /** Parts are numbered from 1. */
  partRequest(partNumber: number, body: Payload): StoreRequest
  prepareCommit(partEtags: string[]): Commit
  /** Missing if the store cannot abort an upload. */
  abortRequest?: StoreRequest
}

/** Everything that differs between object stores. An instance is for one object. */
export interface Provider {
  /** The name of the option that configures this store, such as `s3`. */
  readonly optionName: 's3' | 'gcs' | 'azure'
  readonly address: Address
  readonly maxParts: number
  /** Whether all parts but the last must have the same size. */
  readonly needsEqualParts?: boolean
  /** The query parameter that selects a version of the object. */
  readonly versionParameter: string
  /** Headers for every read. */
  readonly readHeaders?: Record<string, string>
  /** Headers for an upload in a single request. */
  readonly putHeaders?: Record<string, string>
  /** Headers that make a write fail if the object exists. */
  readonly ifAbsentHeaders: Record<string, string>
  /** Whether the commit of a multipart upload accepts `ifAbsentHeaders`. */
  readonly supportsConditionalCommit: boolean
  readonly tls?: TlsOptions | undefined
  /** Returns a signer with the current credentials. */
  getSigner(signal: AbortSignal | undefined): Promise<Signer>
  /** The digest that `checksumHeaders` always uses. */
  readonly checksumAlgorithm: ChecksumAlgorithm
  /** Returns the headers with which the store verifies a request body. */
  checksumHeaders(body: Payload): Record<string, string>
  /** Returns the headers that make a later read fail if the object has changed since this response. */
  sameVersionHeaders(response: HttpResponse): Record<string, string> | undefined
  startMultipartUpload(send: SendRequest): Promise<MultipartUpload>
  /** Changes later requests as an error response demands. Returns whether this request should be sent again. */
  adaptToError?(error: ErrorResponse, request: OutgoingRequest): boolean
}

export function contentMd5Header(body: Payload): Record<string, string> {
  return { 'Content-MD5': body.digest('md5').toString('base64') }
}

/** A store answers a PUT with an empty body and an ETag. A web server at the wrong endpoint may answer 200 too. */
export function isConfirmedPut({ response, text }: TextResponse): boolean {
  const isPage = /html/i.test(response.header('content-type') ?? text.slice(0, 20))
  return text === '' || (!isPage && response.header('etag') !== undefined)
}

/** If-Match is used instead of If-Range, which some stores ignore. */
export function ifMatchHeader(response: HttpResponse): Record<string, string> | undefined {
  const etag = response.header('etag')
  return etag ? { 'If-Match': etag } : undefined
}

/** `tokenSource` is a token, or a function that returns one. */
export async function bearerSigner(tokenSource: unknown, optionName: string): Promise<Signer> {
  const token = typeof tokenSource === 'function' ? await (tokenSource as () => unknown)() : tokenSource
  if (typeof token !== 'string' || !/^[!-~]+$/.test(token.trim())) {
    throw invalidArgument(
      `The option '${optionName}.token' must be a token string (printable ASCII, without spaces), or a function that returns one.`,
    )
  }
  return ({ headers }) => setHeader(headers, 'Authorization', `Bearer ${token.trim()}`)
}
