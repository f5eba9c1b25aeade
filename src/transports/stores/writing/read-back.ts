// If the response to a commit is lost, only the stored object can show whether the commit took effect.
import { createHash } from 'node:crypto'
import type { HttpResponse } from '../../../network/http/response.js'
import { fetchRange, type Resend } from '../../../network/ranges/requests.js'
import { Retries } from '../../../network/retries.js'
import type { StoreClient } from '../client.js'
import { STORE_RETRY_STATUSES } from '../defaults.js'
import type { ChecksumAlgorithm } from './payload.js'

// The dates in headers are rounded, and can come from different servers.
const DATE_TOLERANCE_MS = 10_000

/** What was uploaded. */
export interface Upload {
  parts: { size: number; digest: Buffer }[]
  /** The ETag that the object has, unless the store encrypts it or computes ETags in another way. */
  likelyEtag: () => string | undefined
  /** A time before the first request. S3 gives an object the time at which its upload started. */
  startTime: number
}

/** Resolves to whether the stored object is this upload, or to `undefined` if it cannot be read. */
export async function isStored(
  client: StoreClient,
  upload: Upload,
  signal: AbortSignal,
): Promise<boolean | undefined> {
  const { provider, options } = client
  const resend: Resend = (headers, onStart) =>
    client.send(
      { method: 'GET', role: 'part', headers: { ...provider.readHeaders, ...headers } },
      onStart,
      signal,
    )
  const requester = { resend, sameVersionHeaders: undefined, extraRetryStatuses: STORE_RETRY_STATUSES }
  let response: HttpResponse | undefined
  try {
    response = await fetchRange(undefined, requester, new Retries(options), signal)
    if (response.status >= 300) return response.status === 404 ? false : undefined
    if (isOlderThan(response, upload.startTime)) return false
    const etag = response.header('etag')?.replaceAll('"', '')
    if (etag !== undefined && etag === upload.likelyEtag()) return true
    return await hasParts(response, upload.parts, provider.checksumAlgorithm)
  } catch {
    return undefined
  } finally {
    response?.stream.close()
  }
}

/** An older object may have the same bytes, but it does not have this upload's headers. */
function isOlderThan(response: HttpResponse, startTime: number): boolean {
  const age = response.dateHeader('date') - response.dateHeader('last-modified')
  return age > Date.now() - startTime + DATE_TOLERANCE_MS
}

/** Stops reading at the first part that differs. */
async function hasParts(
  response: HttpResponse,
  parts: Upload['parts'],
  algorithm: ChecksumAlgorithm,
): Promise<boolean> {
  const size = parts.reduce((sum, part) => sum + part.size, 0)
  if ((response.contentLength ?? size) !== size) return false
  let unread: Buffer | null = null
  for (const part of parts) {
    const hash = createHash(algorithm)
    for (let missing = part.size; missing > 0;) {
      const chunk: Buffer | null = unread ?? (await response.stream.read())
      if (!chunk) return false
      hash.update(chunk.subarray(0, missing))
      unread = chunk.length > missing ? chunk.subarray(missing) : null
      missing -= chunk.length
    }
    if (!hash.digest().equals(part.digest)) return false
  }
  return !unread && !(await response.stream.read())
}
