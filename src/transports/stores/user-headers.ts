import { isUtf8 } from 'node:buffer'
import { assertLatin1, toHeaderMap, type HeaderMap } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Provider, StoreRequest } from './provider.js'

// Headers that every request needs, such as customer-provided encryption keys, requester pays and leases.
const ALWAYS_SENT_HEADER =
  /customer-|^x-(goog|ms)-encryption-(key|algorithm)(-sha256)?$|request-payer|expected-bucket-owner|user-project|lease-id|encryption-scope|^user-agent$/
const OBJECT_METADATA_HEADER =
  /^content-|^(cache-control|expires)$|^x-(amz|goog|ms)-(meta-|acl|grant|storage-class|tag|server-side|encryption|object-lock|blob-|access-tier|website-redirect|custom-time|immutability-policy|legal-hold|expiry-)/
const CONDITIONAL_HEADER = /^(x-(goog|ms)-)?if-/
// A store compares these with the body of the request that carries them.
const CHECKSUM_HEADER =
  /^(content-md5|x-amz-checksum-(?!mode$).+|x-amz-sdk-checksum-algorithm|x-goog-hash|x-goog-content-length-range|x-ms-content-crc64)$/

/** The `headers` option describes an object, but an upload takes several requests. This sorts the headers among them. */
export class UserHeaders {
  readonly #option: OpenOptions['headers']
  readonly #url: URL
  readonly #isAzure: boolean

  constructor(option: OpenOptions['headers'], url: URL, optionName: Provider['optionName']) {
    this.#option = option
    this.#url = url
    this.#isAzure = optionName === 'azure'
  }

  for(request: StoreRequest): HeaderMap {
    return new Map([...this.#all()].filter(([name]) => this.#belongsOn(request, name)))
  }

  /** The name of a header that works only if the whole object is sent in one request. */
  findChecksum(): string | undefined {
    const headers = [...this.#all()]
    return headers.find(([name, { value }]) => value !== undefined && CHECKSUM_HEADER.test(name))?.[1].name
  }

  /** Converts signed headers to the bytes to send. S3 and Google expect UTF-8. Azure gets Latin-1, as from its own SDK. */
  encode(headers: HeaderMap): HeaderMap {
    return this.#isAzure ? headers : mapValues(headers, (text) => Buffer.from(text).toString('latin1'))
  }

  #all(): HeaderMap {
    const option = this.#option
    const headers = toHeaderMap((typeof option === 'function' ? option(new URL(this.#url)) : option) ?? {})
    return this.#isAzure ? assertLatin1(headers) : mapValues(headers, decodeIfEncoded)
  }

  #belongsOn({ role, method }: StoreRequest, name: string): boolean {
    const isWholeObject = role === 'create' && method === 'PUT'
    if (name === 'content-length' || name === 'range') return false
    if (name === 'x-amz-checksum-mode') return role === 'read'
    if (name === 'x-amz-mp-object-size') return role === 'commit'
    if (ALWAYS_SENT_HEADER.test(name)) return true
    if (CHECKSUM_HEADER.test(name)) return isWholeObject
    if (CONDITIONAL_HEADER.test(name)) return role === 'read' || role === 'commit' || isWholeObject
    // Azure takes an object's metadata when its blocks are committed. The other stores take it when the upload starts.
    if (OBJECT_METADATA_HEADER.test(name)) return role === 'create' || (role === 'commit' && this.#isAzure)
    return true
  }
}

/** Changes only the values that are not ASCII. */
function mapValues(headers: HeaderMap, change: (value: string) => string): HeaderMap {
  const changed = new Map(headers)
  for (const [key, { name, value = '' }] of headers) {
    if (/[^\t -~]/.test(value)) changed.set(key, { name, value: change(value) })
  }
  return changed
}

/** A value that was taken from a response has one character for each byte of its UTF-8. It must not be encoded twice. */
function decodeIfEncoded(value: string): string {
  const bytes = Buffer.from(value, 'latin1')
  return bytes.toString('latin1') === value && isUtf8(bytes) ? bytes.toString() : value
}
