// Connects to a server, directly or through a proxy, with or without TLS.
import type { Socket } from 'node:net'
import type { TlsOptions } from '../../spec/options/options.js'
import { handled, ignore, lazily, unlessAborted } from '../../system/promises.js'
import { connectionError, proxyError, withTimeout, type Caller } from '../errors.js'
import { dial, endpointOf, lookupAddresses, type Endpoint } from './dial.js'

/** Describes how to reach a server. */
export interface Route extends Endpoint {
  proxy: URL | undefined
  /** Set if the connection uses TLS. */
  tls?: TlsOptions | undefined
  /** The CA certificates to trust for an `https:` proxy. */
  proxyCa?: TlsOptions['ca']
}

const loadTls = lazily(() => import('./tls.js'))

/** Connects within `connectTimeout`, and wraps any network error. Aborting `controller` cancels the attempt. */
export async function connectWithTimeout(
  route: Route,
  caller: Caller,
  controller = new AbortController(),
): Promise<Socket> {
  const { signal } = controller
  const connecting = handled(connect(route, signal))
  try {
    return await withTimeout(connecting, 'connectTimeout', caller)
  } catch (error) {
    const reason: unknown = signal.aborted ? signal.reason : connectionError(caller.name, error)
    controller.abort(reason)
    connecting.then((socket) => socket.destroy(), ignore)
    throw reason
  }
}

async function connect(route: Route, signal: AbortSignal): Promise<Socket> {
  const { host, proxy, tls } = route
  const tlsModule = tls && (await loadTls())
  const tlsOptions = tlsModule?.tlsConnectOptions(host, tls)
  const socket = proxy ? await connectThroughProxy(route, proxy, signal) : await dial(route, signal, !tls)
  return tlsModule && tlsOptions ? tlsModule.startTls(socket, tlsOptions, signal) : socket
}

async function connectThroughProxy(route: Route, proxy: URL, signal: AbortSignal): Promise<Socket> {
  const { openTunnel } = await import('./tunnel.js')
  // With socks4: and socks5:, the hostname is resolved locally, so a DNS failure is not a proxy error.
  const addresses = /^socks[45]:/.test(proxy.protocol)
    ? await unlessAborted(lookupAddresses(route.host), signal)
    : [route.host]
  for (let index = 0; ; index++) {
    const socket = await connect(routeToProxy(proxy, route.proxyCa), signal).catch((error) =>
      Promise.reject(proxyError(proxy, error)),
    )
    try {
      const destination = { host: addresses[index] as string, port: route.port }
      await unlessAborted(openTunnel(socket, proxy, destination), signal)
      return socket
    } catch (error) {
      socket.destroy()
      if (signal.aborted || index === addresses.length - 1) throw proxyError(proxy, error)
    }
  }
}

/** Of the TLS options, only `ca` applies to a proxy. A client certificate and `servername` are for the origin. */
export function routeToProxy(proxy: URL, ca: TlsOptions['ca']): Route {
  return { ...endpointOf(proxy), proxy: undefined, tls: proxy.protocol === 'https:' ? { ca } : undefined }
}
