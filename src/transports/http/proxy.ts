import { BlockList, isIP } from 'node:net'
import { misuse } from '../../errors.js'
import type { OpenOptions } from '../../spec/options.js'

/** The proxy to reach `url` through, if any. */
export function proxyFor(url: URL, { proxy }: OpenOptions): URL | undefined {
  if (proxy !== undefined) return proxy ? new URL(proxy) : undefined
  const { env } = process
  // Under CGI, HTTP_PROXY is a request's Proxy header.
  const setting =
    url.protocol === 'https:'
      ? (env.https_proxy ?? env.HTTPS_PROXY)
      : (env.http_proxy ?? (env.REQUEST_METHOD ? undefined : env.HTTP_PROXY))
  if (!setting || isExempt(url, env.no_proxy ?? env.NO_PROXY ?? '')) return undefined
  const address = setting.includes('://') ? setting : `http://${setting}`
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address)
  throw misuse(
    `The variable ${url.protocol.slice(0, -1)}_proxy must be an http: or https: URL. Mend it, or pass { proxy: false }.`,
  )
}

export function portOf(url: URL): string {
  return url.port || (url.protocol === 'https:' ? '443' : '80')
}

function isExempt(url: URL, list: string): boolean {
  const host = url.hostname.replace(/^\[|\]$|\.$/g, '')
  return list
    .toLowerCase()
    .split(/[\s,]+/)
    .some((entry) => {
      if (entry === '*') return true
      const [, name = entry, port] =
        /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry) ?? []
      if (name === '' || (port && port !== portOf(url))) return false
      return isIP(host) ? isInSubnet(host, name) : `.${host}`.endsWith(`.${name.replace(/^\*?\.|\.$/g, '')}`)
    })
}

function isInSubnet(address: string, entry: string): boolean {
  const version = isIP(address)
  const width = version === 4 ? 32 : 128
  const [network = '', bits = width] = entry.split('/')
  if (isIP(network) !== version || !(Number(bits) <= width) || !/^\d+$/.test(String(bits))) return false
  const subnet = new BlockList()
  const family = version === 4 ? 'ipv4' : 'ipv6'
  subnet.addSubnet(network, Number(bits), family)
  return subnet.check(address, family)
}
