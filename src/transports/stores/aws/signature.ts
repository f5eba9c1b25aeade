import aws4 from 'aws4'
import { setHeader, toHeaderObject } from '../../../spec/options/headers.js'
import type { S3Credentials } from '../../../spec/options/store-options.js'
import type { OutgoingRequest } from '../provider.js'

/** Adds a signature of version 4 to the request. It covers the body through the header X-Amz-Content-Sha256. */
export function signRequest(
  { method, origin, path, headers, date }: OutgoingRequest,
  scope: { service: string; region: string },
  credentials: S3Credentials,
): void {
  setHeader(headers, 'X-Amz-Date', date.toISOString().replace(/[:-]|\.\d+/g, ''))
  // Front ends such as Cloudflare's and Google's rewrite the Accept headers.
  const headersToSign = new Map([...headers].filter(([name]) => !name.startsWith('accept')))
  const request = { ...scope, method, host: origin.host, path, headers: toHeaderObject(headersToSign) }
  for (const [name, value] of Object.entries(new RequestSigner(request, credentials).sign().headers ?? {})) {
    setHeader(headers, name, String(value))
  }
}

/** aws4 replaces every kind of space, such as the one in the name of a macOS screenshot. A store replaces only ASCII ones. */
class RequestSigner extends aws4.RequestSigner {
  override canonicalHeaders(): string {
    const headers = Object.entries(this.request.headers ?? {})
    const values = new Map(headers.map(([name, value]) => [name.toLowerCase(), String(value)]))
    const canonical = (value = '') =>
      value
        .split(/[ \t]+/)
        .filter(Boolean)
        .join(' ')
    const names = this.signedHeaders().split(';')
    return names.map((name) => `${name}:${canonical(values.get(name))}`).join('\n')
  }
}
