import { toHeaderObject, type HeaderMap } from '../../spec/options/headers.js'
import { basicAuth, credentialsIn } from '../credentials.js'

export function contentLengthOf(headers: HeaderMap): number | undefined {
  const value = headers.get('content-length')?.value
  return value === undefined ? undefined : Number(value)
}

/** Adds the headers that a request needs when it is sent to a proxy without a tunnel. */
export function withProxyHeaders(headers: HeaderMap, proxy: URL, url: URL): Record<string, string> {
  const credentials = headers.has('proxy-authorization') ? undefined : credentialsIn(proxy)
  return {
    ...(headers.get('host')?.value ? {} : { Host: url.host }),
    ...(credentials ? { 'Proxy-Authorization': basicAuth(credentials) } : {}),
    ...toHeaderObject(headers),
  }
}
