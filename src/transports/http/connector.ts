import type { Socket } from 'node:net'
import type { buildConnector } from 'undici'
import { OpenError } from '../../errors.js'
import type { TlsOptions } from '../../spec/options.js'
import { ignore } from '../../system/promises.js'
import { ReadBuffers } from '../../system/read-buffers.js'
import { credentialsIn } from '../percent.js'
import { portOf } from './proxy.js'
import { basicAuth } from './request-headers.js'
import type { Undici } from './undici.js'

type Connector = buildConnector.connector

export interface Route {
  url: URL
  proxy: URL | undefined
  tls: TlsOptions | undefined
}

// Each read is a trip through the event loop and the HTTP parser.
const LARGEST_READ = 512 * 1024

/** Makes the socket for a route: to the origin, to a proxy, or through one. `onSocket` sees each before it connects. */
export function connectorFor(
  undici: Undici,
  { url, proxy, tls }: Route,
  onSocket: (socket: Socket) => void,
): Connector {
  const direct =
    (settings: TlsOptions | undefined): Connector =>
    (where, done) => {
      // TLS hands over one small record at a time, and a tunnel's socket goes on to TLS.
      const plain = url.protocol === 'http:' && where.protocol === 'http:'
      const reading = plain ? { onread: new ReadBuffers(() => socket, LARGEST_READ) } : {}
      const connect = undici.buildConnector({ ...settings, ...reading, timeout: 0 })
      const socket = connect(where, done) as unknown as Socket
      onSocket(socket)
    }
  if (!proxy) return direct(tls)

  // A client certificate is for the origin alone. And undici would check the proxy's certificate against the
  // name in the Host header.
  const toProxy: Connector = (where, done) =>
    direct({ ca: tls?.ca })({ ...where, host: proxy.host, servername: '' }, done)
  return url.protocol === 'http:' ? toProxy : tunnel(undici, { url, proxy }, toProxy, direct(tls))
}

function tunnel(
  undici: Undici,
  { url, proxy }: { url: URL; proxy: URL },
  toProxy: Connector,
  toOrigin: Connector,
): Connector {
  async function dig(): Promise<Socket> {
    const client = new undici.Client(proxy.origin, { connect: toProxy })
    const host = `${url.hostname}:${portOf(url)}`
    try {
      const { statusCode, socket } = await undici.connect.call(client, {
        origin: proxy.origin,
        path: host,
        headers: { ...proxyCredentials(proxy), host },
      } as never)
      if (statusCode < 300) return socket as Socket
      socket.on('error', ignore).destroy()
      const advice =
        statusCode === 407 ? "Put its credentials in the proxy's URL." : 'Check the proxy setting.'
      throw new OpenError(
        'ERR_CONNECTION',
        `The proxy ${proxy.host} refused a tunnel to ${host} with status ${statusCode}. ${advice}`,
      )
    } catch (cause) {
      // undici takes its own socket errors for a passing fault, and would connect again without end.
      throw cause instanceof OpenError
        ? cause
        : new Error(`proxy ${proxy.host}: ${(cause as Error).message}`, { cause })
    } finally {
      client.destroy().catch(ignore)
    }
  }
  return (where, done) =>
    void dig()
      .then((httpSocket) => toOrigin({ ...where, httpSocket }, done))
      .catch((error: Error) => done(error, null))
}

export function proxyCredentials(proxy: URL): Record<string, string> {
  const credentials = credentialsIn(proxy)
  return credentials ? { 'proxy-authorization': basicAuth(credentials) } : {}
}
