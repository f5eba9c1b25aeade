// Opens TCP connections with the Happy Eyeballs algorithm of RFC 8305.
import dns from 'node:dns'
import net, { type Socket } from 'node:net'
import { codeOf } from '../../errors.js'
import { deferred, ignore, unlessAborted } from '../../system/promises.js'
import { ReadBuffers } from '../../system/streams/read-buffers.js'
import { clearTimeout, setTimeout } from '../../system/timers.js'

// How long one address is tried alone before the next one is tried too. The value is from RFC 8305.
const ATTEMPT_DELAY_MS = 250
const KEEP_ALIVE_DELAY_MS = 60_000
// Large reads are faster, because each read is a trip through the event loop and the HTTP parser.
const MAX_READ_SIZE = 512 * 1024

const DEFAULT_PORTS: Record<string, number> = { 'http:': 80, 'https:': 443, 'ftp:': 21, 'ftps:': 21 }
const DEFAULT_SOCKS_PORT = 1080

export interface Endpoint {
  /** A hostname or an IP address, without brackets. */
  host: string
  port: number
}

/**
 * Connects to whichever address of a host accepts first. Node's `autoSelectFamily` abandons an address when it tries
 * the next one, so it fails if the first address is slow and the second one refuses the connection.
 * Set `largeReads` if the socket is read directly, not through TLS.
 */
export async function dial(
  { host, port }: Endpoint,
  signal: AbortSignal,
  largeReads = false,
): Promise<Socket> {
  const untried = interleaveFamilies(await unlessAborted(lookupAddresses(host), signal))
  const attempts = new Set<Socket>()
  const errors: Error[] = []
  const connected = deferred<Socket>()
  let timer: NodeJS.Timeout | undefined

  function tryNext(): void {
    clearTimeout(timer)
    const address = untried.shift()
    if (address === undefined) {
      if (attempts.size === 0) connected.reject(combineErrors(errors))
      return
    }
    const readOptions = largeReads ? { onread: new ReadBuffers(() => socket, MAX_READ_SIZE) } : {}
    const socket: Socket = net.connect({ host: address, port, allowHalfOpen: true, ...readOptions })
    attempts.add(socket)
    const onError = (error: Error) => {
      errors.push(error)
      attempts.delete(socket)
      tryNext()
    }
    socket.on('error', onError)
    socket.once('connect', () => {
      socket.off('error', onError).on('error', ignore)
      connected.resolve(socket)
    })
    if (untried.length > 0) timer = setTimeout(tryNext, ATTEMPT_DELAY_MS)
  }

  try {
    tryNext()
    const socket = await unlessAborted(connected.promise, signal)
    attempts.delete(socket)
    return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_DELAY_MS)
  } finally {
    clearTimeout(timer)
    for (const socket of attempts) socket.destroy()
  }
}

export function lookupAddresses(host: string): Promise<string[]> {
  if (net.isIP(host)) return Promise.resolve([host])
  return new Promise((resolve, reject) => {
    dns.lookup(host, { all: true }, (error, results) => {
      if (error) reject(error)
      else resolve(results.map(({ address }) => address))
    })
  })
}

/** Alternates IPv4 and IPv6 addresses, so that a broken family costs only one attempt delay. */
function interleaveFamilies(addresses: string[]): string[] {
  const family = net.isIP(addresses[0] ?? '')
  const first = addresses.filter((address) => net.isIP(address) === family)
  const second = addresses.filter((address) => net.isIP(address) !== family)
  return addresses.flatMap((_, index) => [first[index] ?? [], second[index] ?? []].flat())
}

function combineErrors(errors: Error[]): Error {
  if (errors.length === 1) return errors[0] as Error
  const message = errors.map((error) => error.message).join(', ')
  return Object.assign(new AggregateError(errors, message), { code: codeOf(errors[0]) })
}

export function endpointOf(url: URL): Endpoint {
  const defaultPort = DEFAULT_PORTS[url.protocol] ?? DEFAULT_SOCKS_PORT
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || defaultPort) }
}
