import type { Source } from '../../codecs/source.js'
import { OpenError } from '../../errors.js'
import type { OpenOptions } from '../../spec/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { nextTurn } from '../../system/timers.js'
import type { HintedChannel } from '../transport.js'
import { decodeContent } from './content-coding.js'
import { Exchange, type Request } from './exchange.js'
import { isRedirect, methodAfter, redirectTarget } from './redirect.js'
import { headersFor } from './request-headers.js'
import { ResponseFacts } from './response-facts.js'
import type { Response } from './response.js'
import { contentRange, ResumingBody, type Resumption } from './resume.js'
import { Retries } from './retry.js'
import { loadUndici } from './undici.js'

export async function download(first: UrlTarget, options: OpenOptions): Promise<HintedChannel> {
  const undici = await loadUndici()
  const retries = new Retries(options)
  const { maxRedirects = 20 } = options
  let method = options.method?.toUpperCase() ?? 'GET'
  let target = first

  for (let redirects = 0; target.scheme !== 'ftp'; redirects++) {
    const own = headersFor(target.url, first.url, options)
    const request = { url: target.url, method, headers: { ...own, ...rangeHeader(options) } }
    const start = (extra?: Request['headers']) =>
      new Exchange(undici, { ...request, headers: { ...request.headers, ...extra } }, options)
    const response = await retries.send(method, start)
    const location = isRedirect(response) && maxRedirects > 0 ? response.location : undefined
    if (location === undefined) {
      const plain = method === 'GET' && own.range === undefined
      return toChannel(response, {
        method,
        plain,
        retries,
        start,
        isGzipFile: [first, target].some(namesGzipFile),
      })
    }
    // A short body has come with the head. Letting it end keeps the connection for the next hop.
    await nextTurn()
    response.exchange.close()
    if (redirects === maxRedirects) {
      throw new OpenError(
        'ERR_TOO_MANY_REDIRECTS',
        `${first.name} redirects more than ${maxRedirects} times. If it is no loop, raise maxRedirects.`,
      )
    }
    target = redirectTarget(response, location)
    method = methodAfter(response, method)
  }
  return (await import('../ftp/ftp.js')).ftpTransport.connect(target, {
    mode: 'r',
    options: { ...options, auth: undefined },
  })
}

interface Context extends Pick<Resumption, 'retries' | 'start'> {
  method: string
  /** A GET with no Range header of the caller's own. */
  plain: boolean
  isGzipFile: boolean
}

async function toChannel(response: Response, context: Context): Promise<HintedChannel> {
  const { options } = response.exchange
  const pastTheEnd = response.status === 416 && startsPastTheEnd(response, options)
  if (!response.accepted && !pastTheEnd) throw await response.toError(adviceFor(response))
  if (pastTheEnd || context.method === 'HEAD' || [204, 205, 304].includes(response.status)) {
    await nextTurn()
    response.exchange.close()
    return { facts: new ResponseFacts(response, 0), read: () => null }
  }
  try {
    const { first, last } = extentOf(response, context.plain)
    const start = context.plain && response.status < 300 ? context.start : undefined
    const body = new ResumingBody(response, { retries: context.retries, start, first, last })
    // Part of a gzip file cannot be looked into, and is the file's own bytes.
    const raw = response.status === 206 && context.isGzipFile
    const { source, decoded } = raw
      ? { source: body, decoded: false }
      : await decodeContent(response, body, context.isGzipFile)
    if (decoded && response.status === 206) throw badRange(response, 'a part of its packed form')
    return channelOf(
      source,
      { offset: first, unranged: response.status >= 300 },
      new ResponseFacts(response, decoded || last === undefined ? undefined : last + 1 - first),
    )
  } catch (error) {
    response.exchange.close()
    throw error
  }
}

function channelOf(
  source: Source,
  place: Pick<HintedChannel, 'offset' | 'unranged'>,
  facts: object,
): HintedChannel {
  return {
    facts,
    ...place,
    read: () => source.read(),
    close: () => source.close(),
    abort: (reason) => source.abort(reason),
  }
}

/** The bytes of the resource that the body must cover. A server may send less than was asked, or more. */
function extentOf(response: Response, plain: boolean): Pick<Resumption, 'first' | 'last'> {
  const { contentLength, exchange } = response
  const { start, end } = exchange.options
  if (response.status !== 206 || (!plain && start === undefined && end === undefined)) {
    return { first: 0, last: contentLength === undefined ? undefined : contentLength - 1 }
  }
  const range = contentRange(response)
  if (!range || range.first > (start ?? 0)) throw badRange(response, 'other bytes than were asked for')
  return {
    first: range.first,
    last: range.total === undefined ? range.last : Math.min(end ?? Infinity, range.total - 1),
  }
}

function rangeHeader({ start = 0, end = Infinity }: OpenOptions): { range?: string } {
  return start > 0 || end < Infinity ? { range: `bytes=${start}-${end < Infinity ? end : ''}` } : {}
}

/** As in a file, such a range is empty. */
function startsPastTheEnd(response: Response, options: OpenOptions): boolean {
  const total = /^bytes \*\/(\d+)$/.exec(response.header('content-range') ?? '')?.[1]
  return rangeHeader(options).range !== undefined && (options.start ?? 0) >= Number(total ?? 1)
}

function namesGzipFile({ url }: UrlTarget): boolean {
  return /\.t?gz$/i.test(url.pathname)
}

function adviceFor(response: Response): string | undefined {
  if (!isRedirect(response)) return undefined
  return response.location === undefined
    ? 'The redirect has no Location to follow.'
    : 'Raise maxRedirects to follow it.'
}

function badRange({ exchange }: Response, what: string): OpenError {
  return new OpenError(
    'ERR_BAD_RESPONSE',
    `${exchange.name} answered 206 with ${what}. Read it without start and end.`,
  )
}
