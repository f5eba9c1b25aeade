import { codingsOf, decodeContent } from '../../network/http/content-coding.js'
import { errorBody } from '../../network/http/http-error.js'
import { discardBody, type HttpResponse } from '../../network/http/response.js'
import { sendWithRetries } from '../../network/http/retry.js'
import { contentRange, type Resend } from '../../network/ranges/requests.js'
import { RemoteResource } from '../../network/ranges/resource.js'
import { FIRST_WINDOW } from '../../network/ranges/windows.js'
import { Retries } from '../../network/retries.js'
import { ignore } from '../../system/promises.js'
import { withRead } from '../../system/streams/source.js'
import type { AnyChannel } from '../transport.js'
import { PASSING_FOR_STORES, type StoreClient } from './client.js'
import { CONCURRENCY, metadataOf, PART_SIZE } from './metadata.js'

// Enough for most small objects, and little to waste on one line of a large one.
const FIRST_RANGE = 128 * 1024

/** Reads one version of an object, in ranges that widen. */
export async function readObject(client: StoreClient): Promise<AnyChannel> {
  const { dialect, options, location } = client
  const { start = 0, end = Infinity, version, concurrency = CONCURRENCY, partSize = PART_SIZE } = options
  const query = version === undefined ? {} : { [dialect.versionParameter]: version }
  const resend: Resend = (headers, onStart) =>
    client.send({ method: 'GET', role: 'read', query, headers: { ...dialect.onRead, ...headers } }, onStart)
  const explain = async (refused: HttpResponse) =>
    client.errorOf({ response: refused, text: await errorBody(refused) })
  const isGzipFile = /\.t?gz$/i.test(location.key)
  const size = Math.min(start < 0 || options.member || options.shard ? FIRST_WINDOW : FIRST_RANGE, partSize)

  const ask = (range: string | undefined) =>
    sendWithRetries(() => resend({ Range: range && `bytes=${range}` }, ignore), {
      retries: new Retries(options),
      signal: options.signal,
      extraRetryStatuses: PASSING_FOR_STORES,
    })
  let [first, limit] = [Math.max(0, start), start < 0 ? Infinity : end]
  let response = await ask(`${first}-${Math.min(first + size - 1, limit)}`)
  const isPacked = () => response.status < 300 && !isGzipFile && codingsOf(response).length > 0
  // A range past the end says nothing of the object, and one of packed data cannot be unpacked.
  if ((first > 0 && isPastTheEnd(response)) || ((first > 0 || limit < Infinity) && isPacked())) {
    response.stream.close()
    ;[first, limit] = [0, Infinity]
    response = await ask(`0-${size - 1}`)
  }
  if (isPastTheEnd(response)) {
    await discardBody(response)
    response = await ask(undefined)
  }
  if (!response.accepted) throw await explain(response)

  try {
    const facts = metadataOf(response, location)
    if (response.status >= 300) return { ...response.body, facts }
    const pinning = { resend, pin: dialect.pin(response), extraRetryStatuses: PASSING_FOR_STORES }
    const resource = new RemoteResource(response, {
      pinning,
      toError: explain,
      growth: { concurrency, largest: partSize },
    })
    const window = resource.windowOf(response, first, Math.min(first + size - 1, limit))
    const body = resource.bodyFrom(window, limit)
    const { source, decoded } =
      first > 0 || limit < Infinity
        ? { source: body, decoded: false }
        : await decodeContent(response, body, isGzipFile)
    if (decoded) return { ...withRead(source, () => source.read()), extent: {}, facts }
    const channel = resource.channelOf(source, window.first)
    // With no offset, the handle knows that the start it wants is yet to be sought.
    return {
      ...channel,
      extent: { ...channel.extent, offset: first === start ? window.first : undefined },
      facts,
    }
  } catch (error) {
    response.stream.close()
    throw error
  }
}

/** Azure's emulator answers a range that starts at the size with an empty 206. */
function isPastTheEnd(response: HttpResponse): boolean {
  const range = contentRange(response)
  return response.status === 416 || (response.status === 206 && (!range || range.first > range.last))
}
