import { discardBody } from '../../network/http/response.js'
import type { Resend } from '../../network/ranges/requests.js'
import { Retries } from '../../network/retries.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { loadModule } from '../../system/runtime.js'
import type { AnyChannel } from '../transport.js'
import { mayNeedSimplerRange, rangeHeader, simplerRange, startsWithProbe } from './first-range.js'
import { FinalUrl, followRedirects } from './follow.js'
import { RedirectChain } from './redirect-chain.js'
import { toChannel } from './response-channel.js'

/** Opens an HTTP URL for reading. It follows redirects, including one that leads to FTP. */
export async function download(target: UrlTarget, options: OpenOptions): Promise<AnyChannel> {
  let chain = await RedirectChain.start(target, options, 'r')
  const canStartAgain = chain.retryable
  const retries = new Retries(options)
  // A request that cannot be repeated must get the whole resource in one response.
  let range = startsWithProbe(options) && !canStartAgain ? undefined : rangeHeader(options)
  const wantsRange = range !== undefined
  const request = { target, options, identityEncoding: wantsRange }
  const follow = () => followRedirects(chain, request, { headers: { Range: range }, retries })

  let hop = await follow()
  while (hop && range && canStartAgain && !hop.hasUserRange && mayNeedSimplerRange(hop.response)) {
    await discardBody(hop.response)
    range = simplerRange(range)
    chain = await RedirectChain.start(target, options, 'r')
    hop = await follow()
  }
  if (!hop) return downloadFromFtp(chain, options)

  const resend = canStartAgain ? new FinalUrl(request, hop).resend : hop.resend
  const rejectsAllRanges = wantsRange && range === undefined
  const resendRange = rejectsAllRanges ? withoutRange(resend) : resend
  const canRequestRanges = chain.retryable && chain.method === 'GET' && !hop.hasUserRange
  return toChannel(hop.response, {
    method: chain.method,
    range,
    resend: canRequestRanges ? resendRange : undefined,
    retries,
    isGzipFile: hasGzipExtension(target) || hasGzipExtension(chain.target),
  })
}

async function downloadFromFtp(chain: RedirectChain, options: OpenOptions): Promise<AnyChannel> {
  const { ftpTransport } = await loadModule(import('../ftp/ftp.js'))
  return ftpTransport.connect(chain.target, {
    mode: 'r',
    options: { ...options, auth: chain.credentials, netrc: undefined },
  })
}

function withoutRange(resend: Resend): Resend {
  return (headers, onStart) => resend({ ...headers, Range: undefined }, onStart)
}

function hasGzipExtension({ url }: UrlTarget): boolean {
  return /\.t?gz$/i.test(url.pathname)
}
