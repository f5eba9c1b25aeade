import type { Socket } from 'node:net'
import type { buildConnector, Client } from 'undici'
import { OpenError } from '../../errors.js'
import type { OpenOptions } from '../../spec/options.js'
import { deferred, ignore } from '../../system/promises.js'
import { credentialsIn } from '../percent.js'
import { largeReads } from './large-reads.js'
import { portOf, proxyFor } from './proxy.js'
import { basicAuth } from './request-headers.js'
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
    const waiting = reuse ? idle.get(key)?.at(-1) : undefined
    if (waiting) waiting.#leavePool()
    return waiting ?? new Connection(undici, { url, proxy, key }, options)
  }

  private constructor(undici: Undici, { url, proxy, key }: Route, { tls }: OpenOptions) {
    const connector = (settings: OpenOptions['tls']): buildConnector.connector => {
      return (where, done) => {
        // TLS hands over one small record at a time, and a tunnel's socket goes on to TLS.
        const plain = url.protocol === 'http:' && where.protocol === 'http:'
        const reading = plain ? { onread: largeReads(() => socket) } : {}
        const socket = undici.buildConnector({ ...settings, ...reading, timeout: 0 })(
          where,
          done,
        ) as unknown as Socket
        this.#pending.add(socket)
      }
    }
    // A client certificate is for the origin alone.
    const toProxy = (): buildConnector.connector => {
      const connect = connector(tls?.ca === undefined ? undefined : { ca: tls.ca })
      // undici would check the proxy's certificate against the name in the Host header.
      return (where, done) =>
        connect({ ...where, host: where.hostname.includes(':') ? '' : where.hostname, servername: '' }, done)
    }
    const forwards = proxy && url.protocol === 'http:'
    const connect = !proxy
      ? connector(tls)
      : forwards
        ? toProxy()
        : tunnel(undici, { url, proxy }, toProxy(), connector(tls))
    this.#key = key
    this.proxyHeaders = forwards ? { ...headersFor(proxy), host: url.host } : undefined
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

interface Route {
  url: URL
  proxy: URL | undefined
  key: string
}

function tunnel(
  undici: Undici,
  { url, proxy }: { url: URL; proxy: URL },
  toProxy: buildConnector.connector,
  toOrigin: buildConnector.connector,
): buildConnector.connector {
  async function dig(): Promise<Socket> {
    const client = new undici.Client(proxy.origin, { connect: toProxy })
    const host = `${url.hostname}:${portOf(url)}`
    try {
      const { statusCode, socket } = await undici.connect.call(client, {
        origin: proxy.origin,
        path: host,
        headers: { ...headersFor(proxy), host },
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

function headersFor(proxy: URL): Record<string, string> {
  const credentials = credentialsIn(proxy)
  return credentials ? { 'proxy-authorization': basicAuth(credentials) } : {}
}
