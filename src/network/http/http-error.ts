import { HttpError } from '../../errors.js'
import { withoutCredentials } from '../../spec/describe.js'
import { declaredName } from '../../spec/options/charset-names.js'
import { peek } from '../../system/streams/source.js'
import { settlesWithin } from '../../system/timers.js'
import { loadCharset } from '../../text/charsets.js'
import { extractMediaType } from '../media-type.js'
import { decodeContent } from './content-coding.js'
import type { HttpResponse } from './response.js'

const MAX_ERROR_BODY_SIZE = 64 * 1024
// The status is enough to report the error, so a slow body must not delay it for long.
const ERROR_BODY_TIMEOUT_MS = 2000

/** Creates an `HttpError` that includes the start of the response body, and closes the response. */
export async function toHttpError(
  response: HttpResponse,
  advice = defaultAdvice(response),
): Promise<HttpError> {
  return httpError(response, await readErrorBody(response), advice)
}

export function httpError(response: HttpResponse, body: string, advice: string): HttpError {
  const { status, statusText, headers, stream } = response
  // Some servers, such as Azure, send a whole sentence with its own full stop.
  const fullStatus = `${status} ${statusText}`.trim().replace(/\.$/, '')
  return new HttpError(`${stream.name} responded with ${fullStatus}. ${advice}`, {
    status,
    statusText,
    headers,
    url: withoutCredentials(response.url).href,
    body,
  })
}

/** Returns the start of the body as text, and closes the response. */
export async function readErrorBody(response: HttpResponse): Promise<string> {
  const chunks: Buffer[] = []
  let source = response.body
  async function readChunks(): Promise<void> {
    source = (await decodeContent(response, source, false)).source
    let size = 0
    while (size < MAX_ERROR_BODY_SIZE) {
      const chunk = await source.read()
      if (!chunk) break
      chunks.push(chunk)
      size += chunk.length
    }
  }
  await settlesWithin(readChunks(), ERROR_BODY_TIMEOUT_MS)
  await source.abort(undefined)
  const declaredCharset = extractMediaType(response.header('content-type'))?.charset
  const charset = await loadCharset(declaredName(declaredCharset ?? 'utf-8') ?? 'utf-8')
  return charset.decodeLossy(Buffer.concat(chunks).subarray(0, MAX_ERROR_BODY_SIZE))
}

/** Returns the start of the body as text, and a response from which the whole body can still be read. */
export async function peekErrorBody(
  response: HttpResponse,
): Promise<{ response: HttpResponse; text: string }> {
  const peeking = peek(response.body, (bytes) => bytes.length < MAX_ERROR_BODY_SIZE)
  const text = (await settlesWithin(peeking, ERROR_BODY_TIMEOUT_MS)) ? (await peeking)[0].toString() : ''
  return { response: response.withRead(async () => (await peeking)[1].read()), text }
}

function defaultAdvice({ status }: HttpResponse): string {
  if (status === 407) return 'Put the credentials in the proxy URL.'
  if (status === 411) {
    return "The server requires the size in advance: pass a 'Content-Length' in headers, or copy() from a file."
  }
  return "If you expect this status, list it in the 'check' option."
}
