import type { Exchange } from '../../network/http/exchange.js'
import { discardBody } from '../../network/http/response.js'
import { sendWithRetries } from '../../network/http/retry.js'
import { Retries } from '../../network/retries.js'
import { withHeaders } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { loadModule } from '../../system/runtime.js'
import type { AnyChannel } from '../transport.js'
import { RedirectChain } from './redirect-chain.js'
import { isRedirect, redirectError } from './redirect.js'
import { rangeHeader, startsWithProbe, toChannel } from './response-channel.js'

/** Opens an HTTP URL for reading. It follows redirects, including one that leads to FTP. */
export async function download(target: UrlTarget, options: OpenOptions): Promise<AnyChannel> {
  const chain = await RedirectChain.start(target, options, 'r')
  const retries = new Retries(options)
  const { maxRedirects = 20, signal } = options
  // A request that cannot be repeated must get the whole resource in one response.
  const range = startsWithProbe(options) && !chain.retryable ? undefined : rangeHeader(options)

  for (let redirects = 0; chain.target.scheme !== 'ftp'; redirects++) {
    const baseHeaders = chain.headers(range !== undefined)
    const send = (
      extraHeaders: Record<string, string | undefined> = {},
      onStart?: (exchange: Exchange) => void,
    ) => {
      const headers = withHeaders(baseHeaders, { Range: range, ...extraHeaders })
      const exchange = chain.createExchange(headers)
      onStart?.(exchange)
      return exchange.fetch({ method: chain.method, headers }, chain.retryable, chain.body?.open())
    }
    const response = await sendWithRetries(send, { retries: chain.retryable ? retries : undefined, signal })
    const location = isRedirect(response) && maxRedirects > 0 ? response.location : undefined
    if (location === undefined) {
      const canRequestRanges = chain.retryable && chain.method === 'GET' && !baseHeaders.get('range')?.value
      return toChannel(response, {
        method: chain.method,
        resend: canRequestRanges ? send : undefined,
        retries,
        isGzipFile: hasGzipExtension(target) || hasGzipExtension(chain.target),
      })
    }
    await discardBody(response)
    chain.storeCookies(response)
    chain.follow(response, location)
    if (redirects === maxRedirects) {
      const message = `${target.name} redirects more than ${maxRedirects} times. If this is not a redirect loop, raise maxRedirects.`
      throw redirectError('ERR_TOO_MANY_REDIRECTS', message, chain.target.url)
    }
  }
  const { ftpTransport } = await loadModule(import('../ftp/ftp.js'))
  return ftpTransport.connect(chain.target, {
    mode: 'r',
    options: { ...options, auth: chain.credentials, netrc: undefined },
  })
}

function hasGzipExtension({ url }: UrlTarget): boolean {
  return /\.t?gz$/i.test(url.pathname)
}
