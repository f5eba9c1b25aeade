import type { Exchange } from '../../network/http/exchange.js'
import { discardBody } from '../../network/http/response.js'
import { sendWithRetries } from '../../network/http/retry.js'
import { Retries } from '../../network/retries.js'
import { withHeaders } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { loadModule } from '../../system/runtime.js'
import type { AnyChannel } from '../transport.js'
import { Chain } from './chain.js'
import { isRedirect, redirectError } from './redirect.js'
import { probesFirst, rangeHeader, toChannel } from './response-channel.js'

export async function download(first: UrlTarget, options: OpenOptions): Promise<AnyChannel> {
  const chain = await Chain.start(first, options, 'r')
  const retries = new Retries(options)
  const { maxRedirects = 20, signal } = options
  // A request with a body is not repeated, so it must give all at once.
  const range = probesFirst(options) && !chain.safe ? undefined : rangeHeader(options)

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
    const response = await sendWithRetries(send, { retries: chain.safe ? retries : undefined, signal })
    const location = isRedirect(response) && maxRedirects > 0 ? response.location : undefined
    if (location === undefined) {
      const plain = chain.safe && chain.method === 'GET' && !own.get('range')?.value
      const isGzipFile = [first, chain.target].some(namesGzipFile)
      return toChannel(response, {
        method: chain.method,
        resend: plain ? send : undefined,
        retries,
        isGzipFile,
      })
    }
    await discardBody(response)
    chain.noteCookies(response)
    chain.follow(response, location)
    if (redirects === maxRedirects) {
      const message = `${first.name} redirects more than ${maxRedirects} times. If it is no loop, raise maxRedirects.`
      throw redirectError('ERR_TOO_MANY_REDIRECTS', message, chain.target.url)
    }
  }
  const { ftpTransport } = await loadModule(import('../ftp/ftp.js'))
  return ftpTransport.connect(chain.target, {
    mode: 'r',
    options: { ...options, auth: chain.credentials, netrc: undefined },
  })
}

function namesGzipFile({ url }: UrlTarget): boolean {
  return /\.t?gz$/i.test(url.pathname)
}
