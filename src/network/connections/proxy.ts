import { BlockList, isIP } from 'node:net'
import { invalidArgument } from '../../errors.js'
import { isProxyUrl } from '../../spec/options/check-options.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { endpointOf } from './dial.js'

/** Returns the proxy for `url`, if any, from the `proxy` option or else from the environment. */
export function proxyFor(url: URL, { proxy }: OpenOptions): URL | undefined {
  if (proxy !== undefined) return proxy ? new URL(proxy) : undefined
  const scheme = url.protocol.slice(0, -1)
  const variable = readVariable(`${scheme}_proxy`) ?? readVariable('all_proxy')
  if (!variable || matchesNoProxy(url, readVariable('no_proxy')?.value ?? '')) return undefined
  const address = variable.value.includes('://') ? variable.value : `http://${variable.value}`
  if (isProxyUrl(address)) return new URL(address)
  throw invalidArgument(
    `The environment variable ${variable.name} must be an http:, https:, socks5: or socks5h: URL. Fix it, or pass { proxy: false }.`,
  )
}

/** Reads an environment variable in lowercase or uppercase. The lowercase one wins, even if it is empty. */
function readVariable(name: string): { name: string; value: string } | undefined {
  const lowercaseValue = process.env[name]
  const value = lowercaseValue ?? process.env[name.toUpperCase()]
  if (!value) return undefined
  if (lowercaseValue) return { name, value }
  // Under CGI, HTTP_PROXY comes from the Proxy header of the incoming request, so it cannot be trusted.
  if (name === 'http_proxy' && process.env.REQUEST_METHOD) return undefined
  return { name: name.toUpperCase(), value }
}

function matchesNoProxy(url: URL, noProxy: string): boolean {
  const entries = noProxy.toLowerCase().split(/[\s,]+/)
  return entries.some((entry) => matchesEntry(url, entry))
}

function matchesEntry(url: URL, entry: string): boolean {
  if (entry === '*') return true
  // The entry is "[IPv6]", "[IPv6]:port", "host:port", or else a host or subnet without a port.
  const [, name = entry, port] = /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry) ?? []
  if (name === '' || (port && Number(port) !== endpointOf(url).port)) return false
  const host = url.hostname.replace(/^\[|\]$|\.$/g, '')
  if (isIP(host)) return isInSubnet(host, name)
  const domain = name.replace(/^\*?\.|\.$/g, '')
  return `.${host}`.endsWith(`.${domain}`)
}

function isInSubnet(address: string, cidr: string): boolean {
  const version = isIP(address)
  const addressBits = version === 4 ? 32 : 128
  const [network = '', prefix = String(addressBits)] = cidr.split('/')
  if (isIP(network) !== version || !/^\d+$/.test(prefix) || Number(prefix) > addressBits) return false
  const subnet = new BlockList()
  const family = version === 4 ? 'ipv4' : 'ipv6'
  subnet.addSubnet(network, Number(prefix), family)
  return subnet.check(address, family)
}
