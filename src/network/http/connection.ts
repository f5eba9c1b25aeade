// HTTP connections, and the pool that keeps idle ones for reuse.
import type { Socket } from 'node:net'
import type { Client } from 'undici'
import { codeOf } from '../../errors.js'
import type { OpenOptions, TlsOptions } from '../../spec/options/options.js'
import { handled, ignore } from '../../system/promises.js'
import { timersAreFaked } from '../../system/timers.js'
import { endpointOf } from '../connections/dial.js'
import { proxyFor } from '../connections/proxy.js'
import { connectWithTimeout, routeToProxy, type Route } from '../connections/route.js'
import { connectionError, proxyError, type Caller } from '../errors.js'
import { NormalizingSocket } from '../normalize/normalizing-socket.js'
import { MAX_HEADER_SIZE } from '../normalize/response-normalizer.js'
import { loadClient } from './undici.js'

// undici's Agent has a pool too, but it does not tell a request when it is connected, and does not let a request
// abort a connection attempt. Exact timeouts and an immediate abort need both.
const idleConnections = new Map<string, Connection[]>()

/** Describes where the connection for a request goes. */
export class Destination {
  /** Set if the request itself is sent to a proxy, without a tunnel. This is how plain HTTP is proxied. */
  readonly forwardProxy: URL | undefined
  readonly origin: string
  /** Destinations with the same key can share connections. */
  readonly poolKey: string
  readonly #url: URL
  readonly #proxy: URL | undefined
  readonly #tls: TlsOptions | undefined

  constructor(url: URL, options: OpenOptions) {
    const proxy = proxyFor(url, options)
    this.#url = url
    this.#proxy = proxy
    this.#tls = options.tls
    this.forwardProxy = url.protocol === 'http:' && proxy?.protocol.startsWith('http') ? proxy : undefined
    this.origin = (this.forwardProxy ?? url).origin
    this.poolKey = `${url.origin} ${proxy?.href} ${options.tls && JSON.stringify(options.tls)}`
  }

  get route(): Route {
    const proxyCa = this.#tls?.ca
    if (this.forwardProxy) return routeToProxy(this.forwardProxy, proxyCa)
    const tls = this.#url.protocol === 'https:' ? (this.#tls ?? {}) : undefined
    return { ...endpointOf(this.#url), proxy: this.#proxy, proxyCa, tls }
  }
}

/** One connection to an origin, direct or through a proxy. It carries one request at a time. */
export class Connection {
  readonly client: Client
  readonly socket: NormalizingSocket
  readonly #poolKey: string

  /** Takes a reusable connection out of the pool, if there is one. */
  static takeIdle({ poolKey }: Destination): Connection | undefined {
    // undici waits on a global timer before it reuses a connection, and a fake timer may never fire.
    if (timersAreFaked()) return undefined
    const connection = idleConnections.get(poolKey)?.findLast(({ socket }) => socket.reusable)
    if (connection) connection.#removeFromPool()
    return connection
  }

  static async open(
    destination: Destination,
    caller: Caller,
    controller: AbortController,
  ): Promise<Connection> {
    const { forwardProxy, route } = destination
    const connecting = handled(connectWithTimeout(route, caller, controller))
    const ClientClass = await loadClient().catch((error: unknown) => {
      connecting.then((socket) => socket.destroy(), ignore)
      throw error
    })
    try {
      return new Connection(ClientClass, await connecting, destination)
    } catch (error) {
      if (!forwardProxy || codeOf(error) !== 'ERR_CONNECTION') throw error
      throw connectionError(caller.name, proxyError(forwardProxy, (error as Error).cause))
    }
  }

  private constructor(ClientClass: typeof Client, socket: Socket, { poolKey, origin }: Destination) {
    let hasConnected = false
    this.#poolKey = poolKey
    this.socket = new NormalizingSocket(socket)
    this.client = new ClientClass(origin, {
      maxHeaderSize: 2 * MAX_HEADER_SIZE,
      // The client gets this one socket. If it tries to reconnect, it gets an error.
      connect: (_, callback) => {
        const isReconnect = hasConnected
        hasConnected = true
        // undici does not expect a synchronous callback.
        void Promise.resolve().then(() => {
          if (isReconnect) callback(closedError(), null)
          else callback(null, this.socket as unknown as Socket)
        })
      },
    })
    this.socket.once('close', () => {
      const wasIdle = this.#removeFromPool()
      if (wasIdle) this.destroy()
    })
  }

  /** Returns the connection to the pool. It does not keep the process alive, and undici closes it if it stays idle. */
  release(): void {
    if (!this.socket.reusable) return this.destroy()
    this.socket.unref()
    this.socket.setFlowing(true)
    idleConnections.set(this.#poolKey, [...(idleConnections.get(this.#poolKey) ?? []), this])
  }

  destroy(): void {
    this.client.destroy().catch(ignore)
    this.socket.destroy()
  }

  /** Returns whether the connection was in the pool. */
  #removeFromPool(): boolean {
    const idle = idleConnections.get(this.#poolKey) ?? []
    const others = idle.filter((connection) => connection !== this)
    if (others.length > 0) idleConnections.set(this.#poolKey, others)
    else idleConnections.delete(this.#poolKey)
    return others.length < idle.length
  }
}

function closedError(): Error {
  return Object.assign(new Error('the server closed the connection'), { code: 'ECONNRESET' })
}
