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
  const headersToSign = new Map([...headers].filter(([name, { value = '' }]) => isSignable(name, value)))
  const request = { ...scope, method, host: origin.host, path, headers: toHeaderObject(headersToSign) }
  for (const [name, value] of Object.entries(aws4.sign(request, credentials).headers ?? {})) {
    setHeader(headers, name, String(value))
  }
}

function isSignable(name: string, value: string): boolean {
  if (name.startsWith('x-amz-')) return true
  // Front ends such as Cloudflare's and Google's rewrite the Accept headers.
  if (name.startsWith('accept')) return false
  // aws4 replaces every kind of space before it signs, but the server replaces only ASCII ones.
  return !/[^\S \t]/.test(value)
}
