import { BlockList, isIP } from 'node:net'
import { invalidArgument } from '../../errors.js'
import { isProxyUrl } from '../../spec/options/check-options.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { endpointOf } from './dial.js'

/** The proxy to reach `url` through, if any. */
export function proxyFor(url: URL, { proxy }: OpenOptions): URL | undefined {
  if (proxy !== undefined) return proxy ? new URL(proxy) : undefined
  const own = `${url.protocol.slice(0, -1)}_proxy`
  const [variable, setting] = settingOf(own) ?? settingOf('all_proxy') ?? []
  if (!setting || isExempt(url, settingOf('no_proxy')?.[1] ?? '')) return undefined
  const address = setting.includes('://') ? setting : `http://${setting}`
  if (isProxyUrl(address)) return new URL(address)
  throw invalidArgument(
    `The variable ${variable} must be an http:, https:, socks5: or socks5h: URL. Mend it, or pass { proxy: false }.`,
  )
}

/** An empty variable in lower case hides the one in upper case. */
function settingOf(name: string): [name: string, value: string] | undefined {
  // Under CGI, HTTP_PROXY is a request's Proxy header.
  const forged = () => name === 'http_proxy' && process.env.REQUEST_METHOD
  const lower = process.env[name]
  const value = lower ?? process.env[name.toUpperCase()]
  if (!value || (!lower && forged())) return undefined
  return [lower ? name : name.toUpperCase(), value]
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
      if (name === '' || (port && Number(port) !== endpointOf(url).port)) return false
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
