import { ResponseMetadata } from '../../network/http/response-metadata.js'
import type { HttpResponse } from '../../network/http/response.js'
import type { Location } from './location.js'

export const PART_SIZE = 8 * 1024 * 1024
export const CONCURRENCY = 4

/** Those of HTTP, with the object's own URL. A read of a whole object is a 200, whatever ranges it takes. */
export function metadataOf(response: HttpResponse, { url }: Location): object {
  const facts = new ResponseMetadata(response)
  const status = response.status === 206 ? { status: 200, statusText: 'OK' } : {}
  return Object.defineProperty(Object.assign(facts, status), 'baseUri', { value: url })
}
