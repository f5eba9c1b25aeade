// Finds out which bytes of a resource a response contains.
import { OpenError } from '../../errors.js'
import { HttpResponse } from '../http/response.js'

export interface ContentRange {
  first: number
  last: number
  total: number | undefined
}

/** Parses the Content-Range header of a 206 response. */
export function contentRange(response: HttpResponse): ContentRange | undefined {
  return response.status === 206 ? declaredRange(response) : undefined
}

/** Returns the size of the whole resource, if the response states it. */
export function totalSize(response: HttpResponse): number | undefined {
  if (response.status < 300 && response.status !== 206) return response.contentLength
  const total = /\/ *(\d+)$/.exec(response.header('content-range') ?? '')?.[1]
  return total === undefined ? undefined : Number(total)
}

/**
 * Some servers answer a range request with 200, Content-Range and only that range. Such a response is returned as a
 * 206. Others send the same headers with the whole resource, so the length of the body has to decide.
 * `requestRange` repeats the request for another range, if that is allowed.
 */
export async function normalizePartial(
  response: HttpResponse,
  requestRange: ((range: string) => Promise<HttpResponse>) | undefined,
): Promise<HttpResponse> {
  const range = response.status === 200 ? declaredRange(response) : undefined
  if (!range || coversAll(range)) return response
  const { url, statusText, contentLength, stream } = response
  if (contentLength !== undefined && contentLength === range.total) return response
  try {
    if (contentLength !== lengthOf(range)) {
      if (!requestRange) throw unclearRangeError(response)
      const last = Math.min(range.last, (range.total ?? Infinity) - 1)
      const probe = await requestRange(`${last}-${last}`)
      if (await exceedsItsRange(probe).finally(() => probe.stream.close())) return response
    }
    const headers = Object.fromEntries(response.headers)
    return new HttpResponse(url, { statusCode: 206, statusText, headers }, stream)
  } catch (error) {
    stream.close()
    throw error
  }
}

/** Reads the response to a request for one byte, which shows what this server means by Content-Range. */
async function exceedsItsRange(probe: HttpResponse): Promise<boolean> {
  const range = probe.status === 200 ? declaredRange(probe) : undefined
  if (!range || coversAll(range) || probe.contentEncoding.length > 0) throw unclearRangeError(probe)
  let length = 0
  for (let chunk; (chunk = await probe.stream.read());) {
    length += chunk.length
    if (length > lengthOf(range)) return true
  }
  if (length === 0) throw unclearRangeError(probe)
  return false
}

function declaredRange(response: HttpResponse): ContentRange | undefined {
  const header = response.header('content-range') ?? ''
  const match = /^(?:bytes[ =:]*)?(\d+) *- *(\d+) *\/ *(\d+|\*)$/i.exec(header)
  if (!match) return undefined
  return {
    first: Number(match[1]),
    last: Number(match[2]),
    total: match[3] === '*' ? undefined : Number(match[3]),
  }
}

function coversAll({ first, last, total = Infinity }: ContentRange): boolean {
  return first === 0 && last + 1 >= total
}

function lengthOf({ first, last }: ContentRange): number {
  return last + 1 - first
}

export function wrongRangeError(response: HttpResponse): OpenError {
  return badRangeError(response, 'a different range than the one requested')
}

export function compressedRangeError(response: HttpResponse): OpenError {
  return badRangeError(response, 'a range of compressed data, which cannot be decoded')
}

function unclearRangeError(response: HttpResponse): OpenError {
  return badRangeError(response, 'a body that may or may not be the requested range')
}

function badRangeError({ stream, status }: HttpResponse, what: string): OpenError {
  return new OpenError(
    'ERR_BAD_RESPONSE',
    `${stream.name} responded with status ${status} and ${what}. Read it from start to end instead.`,
  )
}
