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
  /** Which of the caller's headers go along: those for reading, those that describe a new object, or only those that every request needs. */
  role: 'read' | 'create' | 'part' | 'commit'
}

export interface Outgoing {
  method: string
  origin: URL
  /** With its query. */
  path: string
  headers: HeaderMap
}

/** Adds credentials to a request. It is synchronous, so that an exit handler can use it. */
export type Signer = (request: Outgoing) => void

export interface Answer {
  response: HttpResponse
  text: string
}

/** Sends a request until it succeeds, or throws. */
export type Call = (request: StoreRequest) => Promise<Answer>

/** An upload in parts, which takes effect only when it is committed. */
export interface PartUpload {
  /** The request for a part, counted from 1. */
  part(number: number, body: Buffer): StoreRequest
  /** Takes the ETags of the parts. `confirms` tells whether the text of a 200 means success. */
  commit(etags: string[]): {
    request: StoreRequest
    confirms(text: string): boolean
    etag?: string | undefined
  }
  /** Absent if the store has no such call. */
  abort?: StoreRequest
}

/** What one store does differently from the others. */
export interface Dialect {
  /** The option that sets it up, such as `s3`. */
  readonly option: string
  readonly address: Address
  readonly mostParts: number
  readonly versionParameter: string
  /** Headers for every read, every upload in one request, and every write that must not replace an object. */
  readonly onRead?: Record<string, string>
  readonly onPut?: Record<string, string>
  readonly ifAbsent: Record<string, string>
  /** Whether `ifAbsent` may go with the commit of parts. */
  readonly commitsIfAbsent: boolean
  readonly tls?: TlsOptions | undefined
  /** Gets the credentials as they are now. */
  signer(): Promise<Signer>
  /** The headers by which the store checks a body. */
  checksum(body: Buffer): Record<string, string>
  /** The headers that hold a read to the version of this response. */
  pin(response: HttpResponse): Record<string, string> | undefined
  beginParts(call: Call): Promise<PartUpload>
  /** Whether this refusal has told it where else to ask. */
  relocate?(response: HttpResponse): boolean
  /** Whether this refusal has told it how else to ask. */
  adapt?(refusal: Answer): boolean
}

export function contentMd5(body: Buffer): Record<string, string> {
  return { 'Content-MD5': createHash('md5').update(body).digest('base64') }
}

/** Not If-Range, which some stores ignore. */
export function ifMatch(response: HttpResponse): Record<string, string> | undefined {
  const etag = response.header('etag')
  return etag ? { 'If-Match': etag } : undefined
}

/** Takes a token, or a function that gives one. */
export async function bearer(given: unknown, option: string): Promise<Signer> {
  const token = typeof given === 'function' ? await (given as () => unknown)() : given
  if (typeof token !== 'string' || !/^[!-~]+$/.test(token.trim())) {
    throw invalidArgument(`The option '${option}.token' must give a token, as a string.`)
  }
  return ({ headers }) => setHeader(headers, 'Authorization', `Bearer ${token.trim()}`)
}

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** The text of the first element of that name. The stores' answers are flat, so this is all of XML that is needed. */
export function elementOf(xml: string, name: string): string | undefined {
  const text = new RegExp(`<${name}>([^<]*)</${name}>`).exec(xml)?.[1]
  return text?.replace(/&(?:#(\d{1,5})|(\w+));/g, (entity, code?: string, word = '') =>
    code ? String.fromCharCode(Number(code)) : (ENTITIES[word as string] ?? entity),
  )
}
