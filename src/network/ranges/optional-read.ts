import { onAbort } from '../../system/promises.js'
import { readAll } from '../../system/streams/source.js'
import { clearTimeout, setTimeout } from '../../system/timers.js'
import { Retries } from '../retries.js'
import { contentRange } from './content-range.js'
import { fetchRange, type RangeRequester } from './requests.js'
import { slice } from './windows.js'

// A server that handles one request at a time does not answer while it is sending the main response.
const TIMEOUT_MS = 3000

/**
 * Fetches a few bytes that only help to decode others, such as a BOM. It tries once, and does not wait long. Any
 * version will do, because a log is a new version after each line, and its format stays the same.
 */
export async function readOptionalRange(
  { first, last }: { first: number; last: number },
  requester: RangeRequester,
  signal: AbortSignal,
): Promise<Buffer> {
  const controller = new AbortController()
  const timer = setTimeout(() => controller.abort(), TIMEOUT_MS)
  const removeAbortListener = onAbort(signal, (reason) => controller.abort(reason))
  try {
    const anyVersion = { ...requester, sameVersionHeaders: undefined }
    const response = await fetchRange(
      `${first}-${last}`,
      anyVersion,
      new Retries({ retries: 0 }),
      controller.signal,
    )
    onAbort(controller.signal, () => response.stream.close())
    const start = response.status === 200 ? 0 : contentRange(response)?.first
    if (start !== first || response.contentEncoding.length > 0) throw new Error('the server sent other bytes')
    return await readAll(slice(response.body, 0, last + 1 - first))
  } finally {
    clearTimeout(timer)
    removeAbortListener()
    controller.abort()
  }
}
