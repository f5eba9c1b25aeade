import type { Socket } from 'node:net'
import type { Client } from 'undici'
import { codeOf } from '../../errors.js'
import type { OpenOptions, TlsOptions } from '../../spec/options/options.js'
import { handled, ignore } from '../../system/promises.js'
import { timersAreFaked } from '../../system/timers.js'
import { endpointOf } from '../connections/dial.js'
import { proxyFor } from '../connections/proxy.js'
import { connectWithTimeout, routeToProxy, type Route } from '../connections/route.js'
import { connectionError, proxyFailure, type Caller } from '../failures.js'
import { LONGEST_HEAD } from '../wire/response-normalizer.js'
import { Wire } from '../wire/wire.js'
import { loadClient } from './undici.js'

// undici's Agent would pool these for us, but it neither tells one request when it is connected nor lets
// it cut a connection that is still being made. Exact time limits and a prompt abort need both.
const idle = new Map<string, Connection[]>()

/** Where a request's connection goes. */
export class Destination {
  /** Set if requests go to a proxy in full, as plain HTTP does. */
  readonly forwarder: URL | undefined
  readonly origin: string
  readonly key: string
  readonly #url: URL
  readonly #proxy: URL | undefined
  readonly #tls: TlsOptions | undefined

  constructor(url: URL, options: OpenOptions) {
    const proxy = proxyFor(url, options)
    this.#url = url
    this.#proxy = proxy
    this.#tls = options.tls
    this.forwarder = url.protocol === 'http:' && proxy?.protocol.startsWith('http') ? proxy : undefined
    this.origin = (this.forwarder ?? url).origin
    this.key = `${url.origin} ${proxy?.href} ${options.tls && JSON.stringify(options.tls)}`
  }

  get route(): Route {
    const tls = this.#tls
    if (this.forwarder) return routeToProxy(this.forwarder, tls?.ca)
    const secured = this.#url.protocol === 'https:' ? (tls ?? {}) : undefined
    return { ...endpointOf(this.#url), proxy: this.#proxy, proxyCa: tls?.ca, tls: secured }
  }
}

/** One connection to an origin, direct or through a proxy, for one request at a time. */
export class Connection {
  readonly client: Client
  readonly wire: Wire
  readonly #key: string

  static takeIdle({ key }: Destination): Connection | undefined {
    // undici waits for a turn of the global timers before it uses a connection again.
    const connection = timersAreFaked() ? undefined : idle.get(key)?.findLast(({ wire }) => wire.sound)
    if (connection) connection.#leavePool()
    return connection
  }

  static async open(destination: Destination, caller: Caller, cancel: AbortController): Promise<Connection> {
    const { forwarder, route } = destination
    const connecting = handled(connectWithTimeout(route, caller, cancel))
    const ClientClass = await loadClient().catch((error: unknown) => {
      connecting.then((socket) => socket.destroy(), ignore)
      throw error
    })
    try {
      return new Connection(ClientClass, await connecting, destination)
    } catch (error) {
      const ofProxy = forwarder && codeOf(error) === 'ERR_CONNECTION'
      throw ofProxy ? connectionError(caller.name, proxyFailure(forwarder, (error as Error).cause)) : error
    }
  }

  private constructor(ClientClass: typeof Client, socket: Socket, { key, origin }: Destination) {
    let unused = true
    this.#key = key
    this.wire = new Wire(socket)
    this.client = new ClientClass(origin, {
      maxHeaderSize: 2 * LONGEST_HEAD,
      connect: (_, done) => {
        const gone = Object.assign(new Error('the server closed the connection'), { code: 'ECONNRESET' })
        const result = unused ? ([null, this.wire as unknown as Socket] as const) : ([gone, null] as const)
        unused = false
        // undici does not expect its answer at once.
        void Promise.resolve().then(() => (result[0] ? done(result[0], null) : done(null, result[1])))
      },
    })
    this.wire.once('close', () => this.#leavePool() && this.destroy())
  }

  /** Offers the connection to later requests. undici closes it when idle, and does not let it keep the process alive. */
  release(): void {
    if (!this.wire.sound) return this.destroy()
    this.wire.unref().flow(true)
    idle.set(this.#key, [...(idle.get(this.#key) ?? []), this])
  }

  destroy(): void {
    this.client.destroy().catch(ignore)
    this.wire.destroy()
  }

  #leavePool(): boolean {
    const waiting = idle.get(this.#key) ?? []
    const others = waiting.filter((connection) => connection !== this)
    if (others.length > 0) idle.set(this.#key, others)
    else idle.delete(this.#key)
    return others.length < waiting.length
  }
}
