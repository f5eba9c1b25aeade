import { ResponseMetadata } from '../../network/http/response-metadata.js'
import type { HttpResponse } from '../../network/http/response.js'
import type { Location } from './location.js'

/** Returns the usual HTTP metadata, but with the object's own URL as `baseUri`. */
export function metadataOf(response: HttpResponse, { url }: Location): object {
  const metadata = new ResponseMetadata(response)
  // Range requests are an implementation detail, so a successful read always reports 200.
  if (response.status === 206) Object.assign(metadata, { status: 200, statusText: 'OK' })
  return Object.defineProperty(metadata, 'baseUri', { value: url })
}
