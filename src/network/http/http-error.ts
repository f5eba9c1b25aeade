import { HttpError } from '../../errors.js'
import { withoutCredentials } from '../../spec/describe.js'
import { declaredName } from '../../spec/options/charset-names.js'
import { settlesWithin } from '../../system/timers.js'
import { loadCharset } from '../../text/charsets.js'
import { extractMediaType } from '../media-type.js'
import { decodeContent } from './content-coding.js'
import type { HttpResponse } from './response.js'

const ERROR_BODY_SIZE = 64 * 1024
// The status is the error. A body that trickles must not hold it up for long.
const ERROR_BODY_WAIT = 2000

/** Reads the start of the body for the error, and closes. */
export async function toHttpError(
  response: HttpResponse,
  advice = usualAdvice(response),
): Promise<HttpError> {
  return httpError(response, await errorBody(response), advice)
}

export function httpError(response: HttpResponse, body: string, advice: string): HttpError {
  const { status, statusText, headers, stream: reply } = response
  const message = `${reply.name} answered ${`${status} ${statusText}`.trim()}. ${advice}`
  return new HttpError(message, {
    status,
    statusText,
    headers,
    url: withoutCredentials(response.url).href,
    body,
  })
}

/** The start of the body as text. Closes the response. */
export async function errorBody(response: HttpResponse): Promise<string> {
  const chunks: Buffer[] = []
  let source = response.body
  const reading = async () => {
    source = (await decodeContent(response, source, false)).source
    for (let chunk, size = 0; size < ERROR_BODY_SIZE && (chunk = await source.read()); size += chunk.length) {
      chunks.push(chunk)
    }
  }
  await settlesWithin(reading(), ERROR_BODY_WAIT)
  await source.abort(undefined)
  const declared = extractMediaType(response.header('content-type'))?.charset
  const charset = await loadCharset(declaredName(declared ?? 'utf-8') ?? 'utf-8')
  return charset.decodeLossy(Buffer.concat(chunks).subarray(0, ERROR_BODY_SIZE))
}

function usualAdvice({ status }: HttpResponse): string {
  if (status === 407) return "Put the proxy's credentials in its URL."
  if (status === 411) {
    return "It wants the size first: pass a 'Content-Length' in headers, or copy() from a file."
  }
  return 'If that is expected, list it in the check option.'
}
