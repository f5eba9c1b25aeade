import type { Socket } from 'node:net'
import type { Client } from 'undici'
import type { OpenOptions } from '../../spec/options.js'
import { deferred, ignore } from '../../system/promises.js'
import { timersAreFaked } from '../../system/timers.js'
import { connectorFor, proxyCredentials, type Route } from './connector.js'
import { proxyFor } from './proxy.js'
import type { Undici } from './undici.js'

// undici's Agent would pool these for us, but it neither tells one request when it is connected nor lets
// it cut a connection that is still being made. Exact time limits and a prompt abort need both.
const idle = new Map<string, Connection[]>()

/** One connection to an origin, direct or through a proxy, for one request at a time. */
export class Connection {
  readonly client: Client
  /** Set if requests go to a proxy in full, as plain HTTP does: the headers to add. */
  readonly proxyHeaders: Record<string, string> | undefined
  /** The socket, once there is one. */
  socket: Socket | undefined
  readonly #key: string
  readonly #pending = new Set<Socket>()
  readonly #connected = deferred()
  #ready = false

  /** An idle connection if `reuse` allows and there is one, else a new one. */
  static to(undici: Undici, url: URL, options: OpenOptions, reuse: boolean): Connection {
    const proxy = proxyFor(url, options)
    const key = `${url.origin} ${proxy?.href} ${options.tls && JSON.stringify(options.tls)}`
    // undici waits for a turn of the global timers before it uses a connection again.
    const waiting = reuse && !timersAreFaked() ? idle.get(key)?.at(-1) : undefined
    if (waiting) waiting.#leavePool()
    return waiting ?? new Connection(undici, { url, proxy, tls: options.tls }, key)
  }

  private constructor(undici: Undici, route: Route, key: string) {
    const { url, proxy } = route
    const connect = connectorFor(undici, route, (socket) => this.#pending.add(socket))
    const forwards = proxy && url.protocol === 'http:'
    this.#key = key
    this.proxyHeaders = forwards ? { ...proxyCredentials(proxy), host: url.host } : undefined
    this.client = new undici.Client((forwards ? proxy : url).origin, {
      connect: (where, done) =>
        connect(where, (...result) => {
          this.socket = result[1] ?? undefined
          done(...result)
        }),
      maxHeaderSize: 256 * 1024,
    })
    this.client.once('connect', () => {
      this.#ready = true
      this.#connected.resolve()
    })
    this.client.on('disconnect', () => this.#leavePool() && this.destroy())
  }

  /** Resolves when a new connection has been made. `undefined` for one that is in use again. */
  get connecting(): Promise<void> | undefined {
    return this.#ready ? undefined : this.#connected.promise
  }

  /** Offers the connection to later requests. undici closes it when idle, and does not let it keep the process alive. */
  release(): void {
    if (!this.socket || this.socket.destroyed) return this.destroy()
    idle.set(this.#key, [...(idle.get(this.#key) ?? []), this])
  }

  destroy(): void {
    this.client.destroy().catch(ignore)
    for (const socket of this.#pending) socket.destroy()
  }

  #leavePool(): boolean {
    const waiting = idle.get(this.#key) ?? []
    const others = waiting.filter((connection) => connection !== this)
    if (others.length > 0) idle.set(this.#key, others)
    else idle.delete(this.#key)
    return others.length < waiting.length
  }
}
