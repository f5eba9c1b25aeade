// The interface that each object store (S3, Google Cloud Storage, Azure) implements, and helpers that they share.
import { createHash } from 'node:crypto'
import { invalidArgument } from '../../errors.js'
import type { HttpResponse } from '../../network/http/response.js'
import { setHeader, type HeaderMap } from '../../spec/options/headers.js'
import type { TlsOptions } from '../../spec/options/options.js'
import type { Address } from './location.js'

export interface StoreRequest {
  method: string
  query?: Record<string, string>
  headers?: Record<string, string | undefined>
  body?: Buffer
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
}

/** Adds credentials to a request. It is synchronous so that an exit handler can use it. */
export type Signer = (request: OutgoingRequest) => void

/** A response whose body has been read as text. */
export interface TextResponse {
  response: HttpResponse
  text: string
}

/** Sends a request with retries, and throws if it does not succeed. */
export type SendRequest = (request: StoreRequest) => Promise<TextResponse>

/** The request that makes an upload take effect. */
export interface Commit {
  request: StoreRequest
  /** Whether the body of a 200 response really means success. */
  isConfirmed(text: string): boolean
  /** The ETag that the object will have, if it can be computed from the content. */
  expectedEtag?(): string | undefined
}

/** An upload in parts, which takes effect only when it is committed. */
export interface MultipartUpload {
  /** Parts are numbered from 1. */
  partRequest(partNumber: number, body: Buffer): StoreRequest
  prepareCommit(partEtags: string[]): Commit
  /** Missing if the store cannot abort an upload. */
  abortRequest?: StoreRequest
}

/** Everything that differs between object stores. An instance is for one object. */
export interface Provider {
  /** The name of the option that configures this store, such as `s3`. */
  readonly optionName: string
  readonly address: Address
  readonly maxParts: number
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
  getSigner(): Promise<Signer>
  /** Returns the headers with which the store verifies a request body. */
  checksumHeaders(body: Buffer): Record<string, string>
  /** Returns the headers that make a later read fail if the object has changed since this response. */
  sameVersionHeaders(response: HttpResponse): Record<string, string> | undefined
  startMultipartUpload(send: SendRequest): Promise<MultipartUpload>
  /** Switches to the region that an error response names. Returns whether the request should be sent again. */
  switchRegion?(response: HttpResponse): boolean
  /** Changes later requests as an error response demands. Returns whether the request should be sent again. */
  adaptToError?(errorResponse: TextResponse): boolean
}

export function contentMd5Header(body: Buffer): Record<string, string> {
  return { 'Content-MD5': createHash('md5').update(body).digest('base64') }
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

const XML_ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** Returns the text of the first element with this name. Store responses are flat, so no XML parser is needed. */
export function xmlElementText(xml: string, name: string): string | undefined {
  const text = new RegExp(`<${name}>([^<]*)</${name}>`).exec(xml)?.[1]
  return text?.replace(/&(?:#(\d{1,5})|(\w+));/g, (entity, charCode?: string, entityName: string = '') =>
    charCode ? String.fromCharCode(Number(charCode)) : (XML_ENTITIES[entityName] ?? entity),
  )
}
