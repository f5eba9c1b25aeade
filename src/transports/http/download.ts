import { OpenError } from '../../errors.js'
import { decodeContent } from '../../network/http/content-coding.js'
import type { Exchange } from '../../network/http/exchange.js'
import { toHttpError } from '../../network/http/http-error.js'
import { ResponseFacts } from '../../network/http/response-facts.js'
import { letGo, type HttpResponse } from '../../network/http/response.js'
import { contentRange, ResumingBody, type Resumption } from '../../network/http/resume.js'
import { persist } from '../../network/http/retry.js'
import { Retries } from '../../network/retries.js'
import { withHeaders } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { loadPart } from '../../system/runtime.js'
import type { Source } from '../../system/streams/source.js'
import type { AnyChannel, Extent } from '../transport.js'
import { Chain } from './chain.js'
import { isRedirect, redirectError } from './redirect.js'

export async function download(first: UrlTarget, options: OpenOptions): Promise<AnyChannel> {
  const chain = await Chain.start(first, options, 'r')
  const retries = new Retries(options)
  const { maxRedirects = 20, signal } = options
  const range = rangeHeader(options)

  for (let redirects = 0; chain.target.scheme !== 'ftp'; redirects++) {
    const own = chain.headers(range !== undefined)
    const send = (
      extra: Record<string, string | undefined> = {},
      onExchange?: (exchange: Exchange) => void,
    ) => {
      const headers = withHeaders(own, { Range: range, ...extra })
      const exchange = chain.exchange(headers)
      onExchange?.(exchange)
      return exchange.fetch({ method: chain.method, headers }, chain.safe, chain.body?.open())
    }
    const response = await persist(send, { retries: chain.safe ? retries : undefined, signal })
    const location = isRedirect(response) && maxRedirects > 0 ? response.location : undefined
    if (location === undefined) {
      const plain = chain.safe && chain.method === 'GET' && !own.get('range')?.value
      const isGzipFile = [first, chain.target].some(namesGzipFile)
      return toChannel(response, { method: chain.method, plain, retries, send, isGzipFile })
    }
    await letGo(response)
    chain.noteCookies(response)
    chain.follow(response, location)
    if (redirects === maxRedirects) {
      const message = `${first.name} redirects more than ${maxRedirects} times. If it is no loop, raise maxRedirects.`
      throw redirectError('ERR_TOO_MANY_REDIRECTS', message, chain.target.url)
    }
  }
  const { ftpTransport } = await loadPart(import('../ftp/ftp.js'))
  return ftpTransport.connect(chain.target, {
    mode: 'r',
    options: { ...options, auth: chain.credentials, netrc: undefined },
  })
}

interface Context extends Pick<Resumption, 'retries' | 'send'> {
  method: string
  /** A GET with no Range header of the caller's own. */
  plain: boolean
  isGzipFile: boolean
}

async function toChannel(response: HttpResponse, context: Context): Promise<AnyChannel> {
  const { options } = response.reply
  const pastTheEnd = response.status === 416 && startsPastTheEnd(response, options)
  if (!response.accepted && !pastTheEnd) throw await toHttpError(response, adviceFor(response))
  if (pastTheEnd || context.method === 'HEAD' || [204, 205, 304].includes(response.status)) {
    await letGo(response)
    return { facts: new ResponseFacts(response), extent: { size: 0 }, read: () => null }
  }
  try {
    const { first, last } = extentOf(response, context.plain)
    const send = context.plain && response.status < 300 ? context.send : undefined
    const body = new ResumingBody(response, { retries: context.retries, send, first, last })
    // Part of a gzip file cannot be looked into, and is the file's own bytes.
    const raw = response.status === 206 && context.isGzipFile
    const { source, decoded } = raw
      ? { source: body, decoded: false }
      : await decodeContent(response, body, context.isGzipFile)
    if (decoded && response.status === 206) throw badRange(response, 'a part of its packed form')
    const size = decoded || last === undefined ? undefined : last + 1
    return channelOf(
      source,
      response.status < 300 ? { offset: first, size } : undefined,
      new ResponseFacts(response, size),
    )
  } catch (error) {
    response.reply.close()
    throw error
  }
}

function channelOf(source: Source, extent: Extent | undefined, facts: object): AnyChannel {
  return {
    facts,
    extent,
    read: () => source.read(),
    close: () => source.close(),
    abort: (reason) => source.abort(reason),
  }
}

/** The bytes of the resource that the body must cover. A server may send less than was asked, or more. */
function extentOf(response: HttpResponse, plain: boolean): Pick<Resumption, 'first' | 'last'> {
  const { contentLength, reply } = response
  const { start, end } = reply.options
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

function rangeHeader({ start = 0, end = Infinity }: OpenOptions): string | undefined {
  return start > 0 || end < Infinity ? `bytes=${start}-${end < Infinity ? end : ''}` : undefined
}

/** As in a file, such a range is empty. */
function startsPastTheEnd(response: HttpResponse, options: OpenOptions): boolean {
  const total = /^bytes \*\/(\d+)$/.exec(response.header('content-range') ?? '')?.[1]
  return rangeHeader(options) !== undefined && (options.start ?? 0) >= Number(total ?? 1)
}

function namesGzipFile({ url }: UrlTarget): boolean {
  return /\.t?gz$/i.test(url.pathname)
}

function adviceFor(response: HttpResponse): string | undefined {
  if (!isRedirect(response)) return undefined
  return response.location === undefined
    ? 'The redirect has no Location to follow.'
    : 'Raise maxRedirects to follow it.'
}

function badRange({ reply }: HttpResponse, what: string): OpenError {
  return new OpenError(
    'ERR_BAD_RESPONSE',
    `${reply.name} answered 206 with ${what}. Read it without start and end.`,
  )
}
