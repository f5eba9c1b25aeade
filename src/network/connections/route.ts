import type { Socket } from 'node:net'
import type { TlsOptions } from '../../spec/options/options.js'
import { handled, ignore, lazily, unlessAborted } from '../../system/promises.js'
import { connectionError, withTimeout, proxyFailure, type Caller } from '../failures.js'
import { addressesOf, dial, endpointOf, type Endpoint } from './dial.js'

/** How to reach a server. */
export interface Route extends Endpoint {
  proxy: URL | undefined
  /** Set if the connection is to be secured. */
  tls?: TlsOptions | undefined
  /** The issuers to trust for an `https:` proxy. */
  proxyCa?: TlsOptions['ca']
}

const loadSecure = lazily(() => import('./secure.js'))

/** Connects within `connectTimeout`, and puts any failure in our words. `cancel` gives up. */
export async function connectWithTimeout(
  route: Route,
  caller: Caller,
  cancel = new AbortController(),
): Promise<Socket> {
  const connecting = handled(connectBy(route, cancel.signal))
  try {
    return await withTimeout(connecting, 'connectTimeout', caller)
  } catch (error) {
    const failure: unknown = cancel.signal.aborted
      ? cancel.signal.reason
      : connectionError(caller.name, error)
    cancel.abort(failure)
    connecting.then((socket) => socket.destroy(), ignore)
    throw failure
  }
}

async function connectBy(route: Route, signal: AbortSignal): Promise<Socket> {
  const { host, proxy, tls } = route
  const secureParts = tls && (await loadSecure())
  const settings = secureParts?.tlsSettings(host, tls)
  const socket = proxy ? await tunnel(route, proxy, signal) : await dial(route, signal, !tls)
  return secureParts && settings ? secureParts.secure(socket, settings, signal) : socket
}

async function tunnel(route: Route, proxy: URL, signal: AbortSignal): Promise<Socket> {
  const { openTunnel } = await import('./tunnel.js')
  // A proxy does not look names up for socks5:, so a failure of that is not the proxy's.
  const addresses = /^socks[45]:/.test(proxy.protocol)
    ? await unlessAborted(addressesOf(route.host), signal)
    : [route.host]
  for (let index = 0; ; index++) {
    const socket = await connectBy(routeToProxy(proxy, route.proxyCa), signal).catch((error) =>
      Promise.reject(proxyFailure(proxy, error)),
    )
    try {
      await unlessAborted(
        openTunnel(socket, proxy, { host: addresses[index] as string, port: route.port }),
        signal,
      )
      return socket
    } catch (error) {
      socket.destroy()
      if (signal.aborted || index === addresses.length - 1) throw proxyFailure(proxy, error)
    }
  }
}

/** A client certificate and a server name are for the origin alone. */
export function routeToProxy(proxy: URL, ca: TlsOptions['ca']): Route {
  return { ...endpointOf(proxy), proxy: undefined, tls: proxy.protocol === 'https:' ? { ca } : undefined }
}
