import { codingsOf, decodeContent } from '../../network/http/content-coding.js'
import { readErrorBody } from '../../network/http/http-error.js'
import { discardBody, type HttpResponse } from '../../network/http/response.js'
import { contentRange } from '../../network/ranges/content-range.js'
import { fetchRange, type Resend } from '../../network/ranges/requests.js'
import { RemoteResource } from '../../network/ranges/resource.js'
import { FIRST_WINDOW_SIZE } from '../../network/ranges/windows.js'
import { Retries } from '../../network/retries.js'
import { withRead } from '../../system/streams/source.js'
import { fileError } from '../file/fs-helpers.js'
import type { AnyChannel } from '../transport.js'
import type { StoreClient } from './client.js'
import { DEFAULT_CONCURRENCY, DEFAULT_PART_SIZE, STORE_RETRY_STATUSES } from './defaults.js'
import { metadataOf } from './metadata.js'

// This covers most small objects, and wastes little if only the first line of a large object is read.
const FIRST_RANGE_SIZE = 128 * 1024

/** Reads one version of an object, with range requests that grow in size. */
export async function readObject(client: StoreClient): Promise<AnyChannel> {
  const { provider, options, location } = client
  const { start = 0, end = Infinity, version } = options
  const { concurrency = DEFAULT_CONCURRENCY, partSize = DEFAULT_PART_SIZE } = options
  const query = version === undefined ? {} : { [provider.versionParameter]: version }
  const isGzipFile = /\.t?gz$/i.test(location.key)
  const willSeek = start < 0 || options.member || options.shard
  const rangeSize = Math.min(willSeek ? FIRST_WINDOW_SIZE : FIRST_RANGE_SIZE, partSize)

  const resend: Resend = (headers, onStart) =>
    client.send(
      { method: 'GET', role: 'read', query, headers: { ...provider.readHeaders, ...headers } },
      onStart,
    )
  const anyVersion = { resend, sameVersionHeaders: undefined, extraRetryStatuses: STORE_RETRY_STATUSES }
  const requestRange = (range: string | undefined) =>
    fetchRange(range, anyVersion, new Retries(options), options.signal)
  const toError = async (response: HttpResponse) =>
    client.toHttpError({ response, text: await readErrorBody(response) })
  const needsDecoding = (response: HttpResponse) =>
    response.status < 300 && !isGzipFile && codingsOf(response).length > 0

  // The offsets of the first and the last byte to read.
  let first = Math.max(0, start)
  let last = start < 0 ? Infinity : end
  const isPartial = () => first > 0 || last < Infinity
  const firstRangeEnd = () => Math.min(first + rangeSize - 1, last)

  let response = await requestRange(`${first}-${firstRangeEnd()}`)
  // A range past the end returns no metadata, and a slice of compressed data cannot be decompressed.
  // In both cases, start again from the beginning of the object.
  if ((first > 0 && isPastTheEnd(response)) || (isPartial() && needsDecoding(response))) {
    response.stream.close()
    first = 0
    last = Infinity
    response = await requestRange(`0-${firstRangeEnd()}`)
  }
  // An empty object has no valid range at all.
  if (isPastTheEnd(response)) {
    await discardBody(response)
    response = await requestRange(undefined)
  }
  if (!response.accepted) throw await toError(response)

  try {
    const metadata = metadataOf(response, location)
    if (isDirectory(response, location.key)) throw fileError('EISDIR', location.name)
    if (response.status >= 300) return { ...response.body, facts: metadata }
    const requester = { ...anyVersion, sameVersionHeaders: provider.sameVersionHeaders(response) }
    const resource = new RemoteResource(response, {
      requester,
      toError,
      growth: { concurrency, maxSize: partSize },
    })
    const window = resource.windowOf(response, first, firstRangeEnd())
    const body = resource.bodyFrom(window, last)
    const { source, decoded } = isPartial()
      ? { source: body, decoded: false }
      : await decodeContent(response, body, isGzipFile)
    if (decoded) return { ...withRead(source, () => source.read()), extent: {}, facts: metadata }
    const channel = resource.channelOf(source, window.first)
    // An undefined offset tells the handle that it still has to seek to `start`.
    const offset = first === start ? window.first : undefined
    return { ...channel, extent: { ...channel.extent, offset }, facts: metadata }
  } catch (error) {
    response.stream.close()
    throw error
  }
}

/** Azure has real directories. In the other stores, tools mark a directory with an empty object. */
function isDirectory(response: HttpResponse, key: string): boolean {
  if (response.header('x-ms-resource-type') === 'directory') return true
  if (response.status !== 200 || response.contentLength !== 0) return false
  return (
    key.endsWith('/') ||
    response.header('x-ms-meta-hdi_isfolder')?.toLowerCase() === 'true' ||
    /^(application\/(x-)?directory|httpd\/unix-directory)\b/.test(response.header('content-type') ?? '')
  )
}

/** If a range starts exactly at the end of the object, Azure's emulator responds with an empty 206 instead of 416. */
function isPastTheEnd(response: HttpResponse): boolean {
  const range = contentRange(response)
  return response.status === 416 || (response.status === 206 && (!range || range.first > range.last))
}
